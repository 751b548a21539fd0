import jax.numpy as jnp
import pytest

from vivax_jax import _device_check
from vivax_jax.cli.app import main

NAME = "256 cohort likelihoods"


@pytest.mark.slow
def test_the_command_passes_a_device_that_agrees_and_names_what_differs_or_fails(monkeypatch, capsys):
    def broken():
        raise RuntimeError("no such kernel")

    make, tolerance = _device_check._CHECKS[NAME]
    usual, right = _device_check._on_the_processor([NAME]), make()
    monkeypatch.setattr(_device_check, "_on_the_processor", lambda _: usual)
    cases = (right, 0, "All 1 checks agree"), (lambda: jnp.float16(right()), 1, "differ"), (broken, 1, "no such kernel")
    for run, status, words in cases:
        monkeypatch.setattr(_device_check, "_CHECKS", {NAME: (lambda run=run: run, tolerance)})
        assert main(["check-device"]) == status
        assert words in capsys.readouterr().out
