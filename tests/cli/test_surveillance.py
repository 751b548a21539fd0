import re

import pandas as pd
import pytest

import vivax_jax as vx
from tests.surveillance import plain
from vivax_jax.cli import from_surveillance, main, output, surveillance_options
from vivax_jax.cli.app import _parser

ASSUMED = "--treated 0.3 --radical-cure 0.4 --reported 0.5"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("surveillance")
    table = plain.counted(plain.epidemic(lambda date: 0.95, plain.months(3), imported=2e-5), 8000, 0)
    table.to_csv(made / "cases.csv", index=False)
    pd.concat([table.assign(place="=North"), table.assign(place="South")]).to_csv(made / "places.csv", index=False)
    return made


def run(folder, file, words, out="out"):
    return main(["fit", "surveillance", str(folder / file), *words.split(), "--out", str(folder / out)])


@pytest.fixture(scope="module")
def fitted(folder):
    scenarios = "--scenario stop local_transmission=no --scenario mda mass_dates=2018-02,2018-04 mass_coverage=0.7"
    assert (
        run(folder, "cases.csv", f"{ASSUMED} --treated 2017-01=0.29:0.31 {scenarios} mass_radical_cure=tq_5", "fit")
        == 0
    )
    return folder / "fit"


@pytest.mark.slow
def test_a_fit_and_its_projections_are_written(fitted):
    summary = pd.read_csv(fitted / "summary.csv", index_col="quantity")
    assert summary.loc["r_c[2016]", "lower"] < 0.95 < summary.loc["r_c[2016]", "upper"]
    assert summary.loc["treated_from_2017-01-01", ["lower", "upper"]].tolist() == pytest.approx([0.29, 0.31], abs=0.003)
    r_c, draws = pd.read_csv(fitted / "r_c.csv", index_col="year"), vx.load(fitted / "result.nc").tree["posterior"]
    assert r_c["chance_below_1"].to_numpy() == pytest.approx((draws["r_c"] < 1).mean(["chain", "draw"]).to_numpy())
    assert "Cases imported,as counted" in (fitted / "assumptions.csv").read_text()
    changes = vx.load(fitted / "projection.nc").table("scenarios")["changes"]
    assert "no local transmission" in changes["stop"]
    assert "2018-02-01, 2018-04-01 reaches 70%" in changes["mda"]


def filled_in(fitted, words):
    options = _parser().parse_args([*words.split(), "--surveillance-fit", str(fitted / "result.nc"), "--out", "x"])
    place = from_surveillance.fill_in(options, "transmission" if words.startswith("mda") else "community", 5)
    output.state(from_surveillance.assumed(options, place))
    return options


@pytest.mark.slow
def test_planning_takes_from_the_fit_what_it_is_not_given(fitted, capsys):
    posterior = vx.load(fitted / "result.nc")
    medians, options = posterior.summary()["median"], filled_in(fitted, "community")
    assert (options.prevalence, options.population) == (medians["prevalence[2017]"], 8000)
    assert options.imported_per_1000_per_year == medians["imported_per_1000_per_year[2017]"]
    assert options.monthly_season == vx.surveillance.season(posterior).monthly_values.tolist()
    assert "rests on the share of episodes reported: 50%" in " ".join(capsys.readouterr().out.split())
    own = filled_in(fitted, "mda optimise --rounds 2 --prevalence 0.2 --wet-season May June")
    assert (own.prevalence, own.monthly_season, own.population) == (0.2, None, 8000)


@pytest.mark.slow
def test_planning_from_a_place_in_decline_is_doubted(tmp_path):
    table = plain.counted(plain.epidemic(lambda date: 1.05 if date.year < 2019 else 0.5, plain.months(6)), 100_000, 0)
    vx.surveillance.fit(vx.surveillance.read_cases(table.drop(columns="imported")), **plain.KNOWN).save(
        tmp_path / "result.nc"
    )
    with pytest.warns(vx.ResultWarning, match="The place is not steady"):
        filled_in(tmp_path, "community")


@pytest.mark.slow
def test_a_campaign_is_simulated_in_the_fitted_place(fitted, capsys):
    words = ["mda", "simulate", "--dates", "1-Mar", "--replicates", "32", "--horizon", "400"]
    assert main([*words, "--surveillance-fit", str(fitted / "result.nc"), "--out", str(fitted / "mda")]) == 0
    prevalence = vx.load(fitted / "result.nc").summary().loc["prevalence[2017]", ["median", "lower", "upper"]]
    printed = " ".join(capsys.readouterr().out.split())
    said = re.search(r"([\d.]+)% .([\d.]+)% to ([\d.]+)%. of people have blood", printed)
    assert [float(each) / 100 for each in said.groups()] == pytest.approx(list(prevalence), abs=0.001)


@pytest.mark.slow
def test_many_places_get_one_table(folder, capsys):
    assert run(folder, "places.csv", ASSUMED, "places") == 0
    assert pd.read_csv(folder / "places/fits.csv")["place"].tolist() == ["'=North", "South"]
    r_c, printed = pd.read_csv(folder / "places/r_c.csv", index_col=["place", "year"]), capsys.readouterr().out
    percent = float(re.search(r"South.*?(\d+)%", printed)[1])
    assert percent == pytest.approx(100 * r_c.loc[("South", 2017), "chance_below_1"], abs=1)
    assert "left at 0" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("places", "words", "is_said"), [(1, "", True), (2, "", True), (1, "--imported-share 0", False)]
)
def test_importation_that_is_left_at_0_is_said_to_raise_r_c(tmp_path, capsys, places, words, is_said):
    table = plain.counted(plain.epidemic(lambda date: 1.05, plain.months(6)), 100_000, 0).drop(columns="imported")
    pd.concat([table.assign(place=name) for name in "AB"[:places]]).to_csv(tmp_path / "cases.csv", index=False)
    assert run(tmp_path, "cases.csv", f"{ASSUMED} --relapse-rate-per-year 5 --carriage-days 223 {words}") == 0
    assert ("R_c would be lower" in " ".join(capsys.readouterr().out.split())) == is_said
    assert ("R_c would be lower" in (tmp_path / "out/assumptions.csv").read_text()) == is_said


@pytest.mark.parametrize(
    ("word", "meant"), [("false", False), ("FALSE", False), ("No", False), ("True", True), ("yes", True)]
)
def test_local_transmission_is_switched_in_any_usual_word(word, meant):
    words = f"fit surveillance cases.csv {ASSUMED} --scenario x local_transmission={word} --out x"
    assert surveillance_options.scenarios_from(_parser().parse_args(words.split())) == {
        "x": {"local_transmission": meant}
    }


@pytest.mark.parametrize(
    ("file", "words", "message"),
    [
        ("cases.csv", "--treated 0.5", "--treated takes a value or DATE=VALUE, once"),
        ("cases.csv", "--treated 2016-01=0.5:0.2", "0 < LOW < HIGH < 1"),
        ("cases.csv", "--imported-share 0.1", "counts the imported cases"),
        ("cases.csv", "--scenario nets vector_control=30", "vector_control must be from 0 to 1"),
        ("cases.csv", "--scenario x local_transmission=0.5", "is yes, no, true or false; got '0.5'"),
        ("cases.csv", "--scenario mda mass_coverage=0.7", "needs its dates"),
        ("places.csv", "--carriage-days South=200", "--carriage-days holds for every place"),
        ("places.csv", "--project 3", "--place"),
        ("places.csv", "--place West", "--place must be one of"),
    ],
)
def test_bad_options_are_refused_before_the_fit(folder, capsys, file, words, message):
    assert run(folder, file, f"{ASSUMED} {words}") == 2
    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()
