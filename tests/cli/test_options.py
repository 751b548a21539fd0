import argparse

import pytest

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
