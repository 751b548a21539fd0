"""A programme's file is refused with every mistake and its line, before anything is fitted."""

import re
from pathlib import Path

import pandas as pd
import pytest

import vivax_jax as vx
from tests.district import cases
from vivax_jax.district.programme_file import read_programme
from vivax_jax.io.toml import line_of

SOUND = """\
budget = 9000
[cases]
file = "cases.csv"
[fit]
treatment_coverage = 0.7
reported_fraction = [0.5, 0.9]
[[policy]]
name = "nets"
[[policy.interventions]]
type = "bed_nets"
dates = [2020-09-01]
coverage = 0.8
[unit_costs]
net = 3
"""
# A line that ends in a comment has a mistake, whose message has those words.
FAULTY = """\
titel = "A plan"  # Did you mean 'title'
draws = 2.5  # draws must be a whole number
budget = 250.000  # mark between its thousands
discount_rate = 3  # a share such as 0.03
[cases]
file = "cases.csv"
[surveys]
file = "none.csv"  # none.csv
[fit]
treatment_coverage = 70  # from 0 to 1
reported_fraction = [0.9, 0.5]  # range for reported_fraction
chains = 0  # chains
[setting]
target_eir = 2  # no use for target_eir
current_regimen = "pq"  # regimen 'pq' is unknown
[regimens.mine]
like = "pq_7_14d"
adherence = 90  # adherence
[places.Nroth]  # Did you mean 'North'
facilities = -1  # facilities must be
[[history]]
type = "spraying"
dates = ["1-Mar"]  # dates with their years
coverage = "60%"  # without quotes
places = ["West"]  # place 'West' is unknown
[[policy]]
name = "first"
interventions = [
    { type = "bed_nets", dates = [2020-09-01], coverage = 0.8 },
    { type = "nets", dates = [2020-09-01], coverage = 0.8 },  # type 'nets' is unknown
]
[[policy]]
name = "first"  # name 'first' is taken
[[policy.interventions]]
type = "mass_treatment"
dates = [2019-01-01]  # goes in [[history]]
covrage = 0.8  # Did you mean 'coverage'
regimen = "tq5"  # Did you mean 'tq_5'
correlation = 2  # correlation must be
[[policy]]
name = "third"
[[policy.interventions]]
type = "bed_nets"
dates = [2020-09-01, 2021-09-01]
coverage = 0.8
[policy.optimise]
window = [2010-01-01, 2021-01-01]  # within the period
minimum_gap = 1  # from 7 to
[[policy]]  # does nothing
name = "fourth"
[unit_costs]  # campaign_treatment needs a price
net = -3  # price of net
[fixed_costs]
third = 100
analyser = 500  # name 'analyser' is unknown
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.concat(cases.table(place=name) for name in ("North", "South")).to_csv("cases.csv", index=False)


def read(text):
    Path("programme.toml").write_text(text)
    return read_programme(Path("programme.toml"))


def test_every_mistake_is_reported_once_with_its_line():
    with pytest.raises(vx.InputError) as raised:
        read(re.sub("  # .*", "", FAULTY))
    found = re.findall(r"line (\d+): (.*)", str(raised.value))
    marked = {at: line.partition("  # ")[2] for at, line in enumerate(FAULTY.split("\n"), 1) if "  # " in line}
    assert [int(line) for line, _ in found] == list(marked), raised.value
    for (_, message), words in zip(found, marked.values(), strict=True):
        assert words in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('[cases]\nfile = "cases.csv"', "", "no table of cases"),
        ('file = "cases.csv"', "file = 3", "line 3: a file is given by its path"),
        ('file = "cases.csv"', 'file = "cases.csv"\ngaps = "none"', "line 4: .*gaps"),
        ('file = "cases.csv"', 'file = "cases.csv"\npeople = 3', "line 4: the key 'people' is unknown"),
        ("treatment_coverage = 0.7\n", "", "line 4: treatment_coverage is missing"),
        ("[fit]", '[fit]\nradical_cure_fit = "cases.csv"', "line 5: .*cases.csv.*not a number"),
        ("[[policy]]", "[policy]", "two pairs of brackets"),
        ("dates = [2020-09-01]\n", "", "line 9: dates is missing"),
        ("2020-09-01", '"31-Feb"', "line 11: .*not a date"),
        ("net = 3", "", "line 13: net needs a price in unit_costs, for 'nets'. 3.52"),
        ("net = 3", "net = 3,5", "not valid TOML.*line 14"),
        ("[unit_costs]", "[unit_cost]", "line 13: .*Did you mean 'unit_costs'"),
        ("net = 3", "nets = 3", "line 14: .*Did you mean 'net'"),
        ("[cases]", "[cases]\nyears = 3", "line 3: years belongs at the top"),
        ("[2020-09-01]\ncoverage = 0.8", '[2020-09-01, "x"]\ncoverage = [0.8, 0.7]', "line 11: .*not a date"),
        ("[2020-09-01]", "[2021-09-01, 2020-09-01]", "line 11: .*out of order.*2020-09-01"),
        (
            "[unit_costs]",
            '[[history]]\ntype = "spraying"\ndates = [2029-06-01]\ncoverage = 0.5\n[unit_costs]',
            "line 15: dates must end",
        ),
        ("budget = 9000", "setting = 3", "line 1: this must be a table"),
        ("budget = 9000", "history = [3]", "line 1: this must be a table"),
        (
            "[fit]",
            "[setting]\nimported_per_1000_per_year = 1\n[fit]\nimported_share = 0.1",
            "line 7: Importation is given",
        ),
    ],
)
def test_a_single_mistake_is_the_only_one(old, new, message):
    with pytest.raises(vx.InputError, match=message) as raised:
        read(SOUND.replace(old, new))
    assert len(str(raised.value).splitlines()) <= 2


def test_fixed_costs_need_facilities_and_faulty_years_say_nothing_of_the_dates():
    with pytest.raises(vx.InputError, match=r"2 mistakes.*\n.*line 1: years.*\n.*line 16: .*Give facilities"):
        read('years = "10"\n' + SOUND.replace("2020-09-01", "2028-01-01") + "[fixed_costs]\nnets = 5")


def test_a_place_has_its_own_history_shares_and_facilities():
    more = '[places.South]\nfacilities = 7\ntreatment_coverage = 0.4\n[[history]]\ntype = "spraying"\n'
    found = read(f'facilities = 2\n{SOUND}{more}dates = [2019-03-01]\ncoverage = 0.5\nplaces = ["South"]')
    assert found.money.facilities == {"North": 2, "South": 7}
    assert [(own["treatment_coverage"], len(own["history"])) for own in found.fitting.values()] == [(0.7, 0), (0.4, 1)]
    assert found.policies[0].interventions[0].days == (62,)


def test_a_line_is_found_past_text_that_looks_like_toml():
    text = (
        'note = """\n[[policy]]\nname = 1\n"""\r\n# [[policy]]\n[[policy]]\ndates = [\n  1,\n]\n[[policy]]\n"a.b" = 2\n'
    )
    found = [
        line_of(text, keys)
        for keys in [("policy", 0), ("policy", 0, "dates"), ("policy", 1, "a.b"), ("policy", 1, "c")]
    ]
    assert found == [6, 7, 11, 10]
    assert line_of(text, ("cases",)) is None


def test_the_example_is_sound_marks_what_is_made_up_and_never_replaces_an_edit():
    path = vx.district.write_example("example")
    assert read_programme(path).series.table["cases"].sum() == 2460
    text = path.read_text()
    assumed = [line for line in text[text.index("[fit]") :].splitlines() if re.match(r"\w+_\w+ = [\d\[]", line)]
    assert all("ILLUSTRATIVE" in line for line in assumed if not line.startswith("minimum_gap"))
    assert len(assumed) > 8
    assert "Lambert" in Path("example/LICENSE.txt").read_text()
    vx.district.write_example("example")
    path.write_text(text + "# mine")
    with pytest.raises(vx.InputError, match="is kept"):
        vx.district.write_example("example")
    assert path.read_text().endswith("# mine")
