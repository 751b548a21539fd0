"""The verdict that the scripts in validation/ share. The scripts themselves take minutes, and are only started."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from validation import verdict
from validation.verdict import at_least, at_most, often_enough, within_noise

SCRIPTS = sorted({path.stem for path in Path(verdict.__file__).parent.glob("*.py")} - {"verdict"})


def status(function, *arguments, **options):
    with pytest.raises(SystemExit) as stop:
        function(*arguments, **options)
    return stop.value.code


@pytest.mark.parametrize(("values", "passed"), [([1, 2], True), ([1, 3], False), ([1, np.nan], False), ([], False)])
def test_a_limit_must_hold_for_every_value(values, passed):
    assert at_most("gap", values, 2).passed is passed
    assert at_least("gap", np.negative(values), -2).passed is passed


def test_the_limits_of_noise_are_those_of_the_tables():
    """Two-sided 0.1% points: 3.29 for the normal, 3.89 for the largest of ten, and 4.78 for t with nine degrees."""
    for limit, count, replicates in [(3.29, 1, np.inf), (3.89, 10, np.inf), (4.78, 1, 10)]:
        assert within_noise("z", [limit - 0.01] * count, replicates).passed
        assert not within_noise("z", [-limit - 0.01] * count, replicates).passed
    # Ten tosses of a coin give no head once in 1,024 times, and nine tosses once in 512.
    assert [often_enough("heads", *each, 0.5).passed for each in [(0, 10), (1, 10), (0, 9)]] == [False, True, True]


def test_one_failed_check_or_none_at_all_fails_the_script(monkeypatch, capsys):
    studies = {"near": lambda: [at_most("gap", 1, 2)], "far": lambda: [at_most("gap", 3, 2)], "empty": list}
    for words, expected in [(["near"], 0), (["empty"], 1), (["nearer"], 2), ([], 1)]:
        monkeypatch.setattr(sys, "argv", ["script", *words])
        assert status(verdict.run_studies, verdict.parser_for(""), studies) == expected
    last_lines = "FAILED far: gap: 3 (at most 2)\nVerdict: FAILED, with 1 of 2 checks met.\n"
    assert capsys.readouterr().out.endswith(last_lines)


@pytest.mark.parametrize("script", SCRIPTS)
def test_every_script_starts_and_ends_in_the_verdict(script, monkeypatch):
    path = Path(verdict.__file__).with_stem(script)
    monkeypatch.setattr(sys, "argv", [script, "--help"])
    assert status(runpy.run_path, str(path), run_name="__main__") == 0
    assert any(call in path.read_text() for call in ("    conclude(", "    run_studies("))
