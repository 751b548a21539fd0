"""`vivax community --policies`."""

from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from tests.community.cases import PEOPLE
from vivax_jax.cli import main
from vivax_jax.community import read_policies

EXAMPLE = (Path(__file__).parents[2] / "examples" / "policies.toml").read_text()
SEASONAL = {"season": vx.Season.wet("May", "October")}
NETS = '[[policy]]\nname = "nets"\n[[policy.interventions]]\ntype = "bed_nets"\ndays = [0]\ncoverage = 0.8\n'


def run(folder, text, words=""):
    (folder / "policies.toml").write_text(text, "utf-8")
    brief = f"--population {PEOPLE} --age-bands 5 15 --years 6 --burn-in-years 2 --replicates 2 {words}"
    return main(
        ["community", "--policies", str(folder / "policies.toml"), *brief.split(), "--out", str(folder / "out")]
    )


@pytest.mark.slow
def test_the_example_is_compared_with_a_named_policy_at_the_users_prices(tmp_path, capsys):
    text = (
        'comparator = "tafenoquine"\n'
        + EXAMPLE.replace('"serology"\n\n', '"=serology"\n\n')
        + "[unit_costs]\nnet = 2\n"
    )
    assert run(tmp_path, text, "--regimens pq_7_7d") == 0
    printed = capsys.readouterr()
    words = " ".join(printed.out.split())
    for stated in (
        "compared with 'tafenoquine'",
        "in all of years 1 to 6",
        "people without hypnozoites",
        "prices: net 2",
    ):
        assert stated in words
    assert "mass treatment on 1 February of year 1, 1 April of year 1, reaching 80%" in words
    assert printed.err.count("leave out what has no price") == 1
    summary = pd.read_csv(tmp_path / "out" / "summary.csv", index_col=["regimen", "quantity"])["mean"]
    assert list(summary.index.unique("regimen"))[:3] == ["current", "pq_7_7d", "tafenoquine"]
    assert summary["tafenoquine", "pcr_reduction"] == 0 < summary["'=serology", "screening_tests_per_1000_cumulative"]
    assert (tmp_path / "out" / "policies.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_an_editor_saves_it(encoding, tmp_path):
    text = "first_year = 2027\n" + NETS.replace("days = [0]", "dates = [2028-02-01]").replace('"nets"', '"Médio"')
    (path := tmp_path / "policies.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (policy,) = read_policies(path, setting=SEASONAL).policies
    assert policy == vx.community.Policy("Médio", interventions=[vx.community.BedNets([396], coverage=0.8)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            NETS.replace("bed_nets", "bednet"),
            "policy 1 ('nets'), intervention 1: the type 'bednet' is unknown. Did you",
        ),
        (NETS.replace("coverage", "coverag"), "intervention 1: the key 'coverag' is unknown. Did you mean 'coverage'?"),
        (NETS.replace("coverage = 0.8", ""), "intervention 1: coverage is missing"),
        (NETS.replace("0.8", "80"), "intervention 1: coverage must be a share from 0 to 1"),
        (NETS.replace("0.8", '"80%"'), "coverage must be a number, without quotes"),
        (
            NETS.replace("0.8", "0,8"),
            "is not valid TOML: Expected newline or end of document after a statement (at line 6",
        ),
        (NETS.replace("[0]", "[0, 2190]"), "policy 1 ('nets'), intervention 1 (bed_nets): day 2190 is after the run's"),
        (NETS.replace("[0]", "[-365]"), "(bed_nets): day -365 is before the change of policy"),
        (NETS.replace("days = [0]", 'dates = ["1-May"]'), "dates need a season"),
        (NETS + "[setting]\npopulation = 20.000", "population = 20.000 seems to have a mark between its thousands"),
        (NETS.replace("[0]", "[0, 1.000]"), "digits alone, such as 1000"),
        (NETS + NETS, "policy 2 ('nets'): policy 1 has the same name"),
        (NETS + "[setting]\nin_bed_biting = 0.5", "[setting] with the options: in_bed_biting (0.5) may not be above"),
        (NETS + "[setting]\npopulation = 500", "population is given twice"),
        (NETS + "[setting]\nindoor_bitting = 1", "[setting]: the key 'indoor_bitting' is unknown. Did you mean"),
        (NETS + "[unit_costs]\nnet = -1", "[unit_costs]: The price of net must be zero or more"),
        (NETS + '[regimens.mine]\nlike = "tq_6"', "[regimens.mine]: the regimen 'tq_6' is unknown"),
        ('comparator = "net"\n' + NETS, "comparator must be one of 'current', 'nets'"),
        ('[policy]\nname = "nets"', "[[policy]], with two pairs of brackets"),
        ("", "there is no policy"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(text, message, tmp_path, capsys):
    assert run(tmp_path, text) == 2
    error = " ".join(capsys.readouterr().err.split())
    assert "policies.toml" in error
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("written", ["20000", "20_000", "20000.0", "2e4"])
def test_three_decimals_are_read_as_such_where_a_fraction_belongs(written, tmp_path):
    (path := tmp_path / "policies.toml").write_text(f"{NETS}[setting]\npopulation = {written}\ntarget_eir = 1.500")
    assert read_policies(path).setting == vx.community.Setting(population=20_000, target_eir=1.5)


def test_a_year_among_the_days_is_doubted_but_a_date_on_that_day_is_not(tmp_path):
    def read(when):
        (path := tmp_path / "policies.toml").write_text("first_year = 2027\n" + NETS.replace("days = [0]", when))
        return read_policies(path, setting=SEASONAL).policies

    with pytest.warns(vx.ResultWarning, match="Calendar years seem to be given as the days of bed_nets"):
        typed = read("days = [2027]")
    assert read("dates = [2032-07-22]") == typed


def test_python_gets_what_the_file_says_with_the_fields_that_it_adds(tmp_path):
    own = (
        '[regimens.mine]\nlike = "tq_5"\nadherence = 0.5\n[setting]\ncurrent_regimen = "mine"\n[unit_costs]\nnet = 2\n'
    )
    (path := tmp_path / "programme.toml").write_text(f'comparator = "nets"\n{NETS}{own}')
    programme = read_policies(str(path), setting={"population": 700})
    mine = vx.radical_cure.regimen("tq_5", name="mine", adherence=0.5)
    assert programme.setting == vx.community.Setting(population=700, current_regimen=mine)
    assert programme.policies == [vx.community.Policy("nets", interventions=[vx.community.BedNets([0], coverage=0.8)])]
    assert (programme.comparator, programme.unit_costs["net"]) == ("nets", 2)
    for setting, message in [
        ({"current_regimen": "tq_5"}, "given twice"),
        ({"people": 700}, "Each name in setting"),
        (programme.setting, "fields by name"),
    ]:
        with pytest.raises(vx.InputError, match=message):
            read_policies(path, setting=setting)


def test_a_daily_rate_in_the_file_is_doubted_in_python_too(tmp_path):
    (path := tmp_path / "programme.toml").write_text(NETS + "[setting]\ntarget_eir = 0.00274")
    with pytest.warns(vx.ResultWarning, match="target_eir is 0.00274 per year"):
        read_policies(path)
    read_policies(path, setting={"imported_per_1000_per_year": 5})
