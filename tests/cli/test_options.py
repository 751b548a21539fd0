import argparse
import warnings

import pytest

import vivax_jax as vx
from vivax_jax._plausibility import warn_of_daily_rates
from vivax_jax.cli.app import _parser
from vivax_jax.cli.options import named_number, whole_number


def test_a_drug_keeps_its_hyphens_and_a_field_may_be_spelled_with_them():
    fit = _parser().parse_args(["fit", "radical-cure", "--prophylaxis", "DHA-PPQ=35", "--out", "x"])
    assert fit.prophylaxis == [("DHA-PPQ", 35)]
    community = _parser().parse_args(["community", "--set", "relapse-interval=69", "--out", "x"])
    assert community.set == [("relapse_interval", 69)]


@pytest.mark.parametrize("text", ["14", "=14", "AL", "AL=", "AL=two"])
def test_a_named_number_needs_both(text):
    with pytest.raises(argparse.ArgumentTypeError, match="expected NAME=NUMBER"):
        named_number(text)


@pytest.mark.parametrize(
    "words",
    [
        "community --population 20.000",
        "community --set population=20.000",
        "mda simulate --days 300 --population 20,000",
        "chloroquine --bites-per-year 1 --people 20.000",
        "trial power --regimens none tq_5 --patients 100 20.000",
    ],
)
def test_a_mark_between_thousands_is_refused_with_the_number_to_write(words, capsys):
    with pytest.raises(SystemExit):
        _parser().parse_args([*words.split(), "--out", "x"])
    assert "digits alone, such as 20000." in capsys.readouterr().err


def test_a_whole_number_may_be_written_as_r_or_python_prints_it():
    assert [whole_number(text) for text in ("20000", "20000.0", "2e+04", "20_000")] == [20_000] * 4
    for text in ("20.5", "inf", "nan", "many"):
        with pytest.raises(argparse.ArgumentTypeError, match="expected a whole number"):
            whole_number(text)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("community --target-eir 0.00274", "target_eir is 0.00274 per year.*per day, give 1\\."),
        ("community --set target-eir=0.00274", "per day, give 1\\."),
        ("community --cases-per-1000-per-year 0.0425", "per day, give 15.5"),
        ("mda simulate --days 300 --imported-per-1000-per-year 0.0137", "per day, give 5\\."),
        ("mda optimise --rounds 2 --imported-per-1000-per-year 0.0137", "per day, give 5\\."),
        ("mda map --first-day 0 --imported-per-1000-per-year 0.0137", "per day, give 5\\."),
        ("fit radical-cure --operational 8.9 0.00274", r"INFECTIONS is 0.00274 per year.*give 1\."),
        ("mda simulate --days 1 2 3", "If you meant years, give 365"),
        ("mda map --first-day 2027", "Calendar years seem to be given as --first-day"),
        ("mda optimise --rounds 2 --window 2027 2029", "Calendar years seem to be given as the days of --window"),
        ("mda optimise --rounds 2 --window 2 11", "If you meant months, give 274"),
        ("mda simulate --days 300 --vector-control 2027 0.5 730", "Calendar years"),
    ],
)
def test_an_option_in_another_unit_is_doubted_before_any_work(words, message, tmp_path):
    options = _parser().parse_args([*words.split(), "--out", str(tmp_path)])
    with warnings.catch_warnings(action="error"), pytest.raises(vx.ResultWarning, match=message):
        options.run(options)


def test_a_place_that_lives_on_imported_infections_may_have_hardly_any_bites(recwarn):
    warn_of_daily_rates({"target_eir": 1e-4, "imported_per_1000_per_year": 0.5, "cases_per_1000_per_year": None})
    assert not recwarn
