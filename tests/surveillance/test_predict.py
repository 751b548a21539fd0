"""The trajectory as arrays against SciPy's solver, and the steady state under ranges and transformations."""

import jax
import numpy as np
import pytest
from scipy import integrate

import vivax_jax as vx
from vivax_jax.cli.app import main

sv = vx.surveillance
CARE = {"treated": 0.3, "radical_cure": 0.5, "reported": 0.5}


def test_a_seasonal_run_with_a_round_follows_the_equations_as_they_are_printed():
    now, season = sv.steady_state(50, **CARE), 1 + 0.5 * np.sin(np.arange(12))
    rates = now["transmission_rate"] * season
    options = {"mass_days": [100], "mass_coverage": 0.7, "mass_radical_cure": 0.6, "imported_per_1000_per_year": 7.3}
    found = sv.predict(rates, start=now, years=1, **CARE, **options)
    f, g, r = 1 / 72, 1 / 223, 1 / 60

    def slopes(day, values):
        ill, plain, liver, _ = values
        force, free = rates[min(int(day * 12 / 365), 11)] * (ill + plain) + 2e-5, 1 - ill - plain - liver
        episodes = force * (free + liver) + f * liver
        into_liver = 0.15 * episodes + r * ill - (force + f + g) * liver
        return 0.7 * episodes + force * plain - (g + r) * ill, g * ill - (force + r) * plain, into_liver, episodes

    force = now["force_of_infection_per_year"] / 365
    ill = now["prevalence"] * (force + r) / (force + r + g)
    exact = {"rtol": 1e-10, "atol": 1e-13}
    at = integrate.solve_ivp(
        slopes, (0, 100), [ill, now["prevalence"] - ill, now["carrier_share"] - ill, 0], **exact
    ).y[:, -1]
    after = [0.3 * at[0], 0.3 * at[1], 0.3 * at[2] + 0.7 * 0.4 * (at[0] + at[2]), at[3]]
    episodes = integrate.solve_ivp(slopes, (100, 365), after, **exact).y[3, -1]
    assert found.expected_cases.sum() == pytest.approx(500 * episodes, rel=1e-6)
    assert found.mass_courses.tolist() == [0, 0, 0, 700, *[0] * 8]


@pytest.mark.parametrize("imported_share", [0, 0.2])
def test_by_default_it_stays_in_the_steady_state(imported_share):
    now = sv.steady_state(50, imported_share=imported_share, **CARE)
    imported = imported_share * 100 / (1 - now["prevalence"])
    np.testing.assert_allclose(sv.predict(now["transmission_rate"], start=now, years=1, **CARE).expected_cases, 50 / 12)
    found = sv.predict(now["transmission_rate"], imported_per_1000_per_year=imported, years=1, **CARE)
    np.testing.assert_allclose(found.expected_cases, 50 / 12, rtol=1e-9)
    np.testing.assert_allclose(found.carrier_share, now["carrier_share"], rtol=1e-9)
    assert not sv.predict(1e-3, years=1, **CARE).prevalence.any()


def test_an_impossible_start_and_a_round_without_days_are_refused():
    with pytest.raises(vx.InputError, match="cannot hold together"):
        sv.predict(0.01, start={"prevalence": 0.3, "carrier_share": 0.05, "force_of_infection_per_year": 0.1}, **CARE)
    with pytest.raises(vx.InputError, match="together"):
        sv.predict(0.01, mass_coverage=0.8, mass_radical_cure=0.5, **CARE)


def test_a_range_gives_the_limits_that_its_ends_give_and_a_traced_value_the_same_numbers():
    table = sv.steady_state(112, imported_share=0.1, **CARE | {"reported": (0.3, 0.7)})
    ends = [sv.steady_state(112, imported_share=0.1, **CARE | {"reported": each}) for each in (0.7, 0.3)]
    np.testing.assert_allclose(
        table.loc["prevalence", ["lower", "upper"]], [each["prevalence"] for each in ends], rtol=0.03
    )
    traced = jax.jit(lambda share: sv.steady_state(112, imported_share=0.1, **CARE | {"reported": share}))(0.7)
    np.testing.assert_allclose([traced[name] for name in ends[0].index], ends[0])


def test_ranges_that_cannot_hold_together_are_left_out_or_refused():
    with pytest.warns(vx.ResultWarning, match="They are left out"):
        sv.steady_state(112, imported_share=(0.1, 0.5), **CARE)
    with pytest.raises(vx.InputError, match="cannot hold together"):
        sv.steady_state(112, imported_share=(0.6, 0.9), **CARE)
    with pytest.raises(vx.InputError, match="treated: low must be below high"):
        sv.steady_state(112, **CARE | {"treated": (20, 40)})


def test_the_command_prints_and_writes_the_table(tmp_path, capsys):
    words = [
        "steady-state",
        "112",
        "--radical-cure",
        "0.5",
        "--reported",
        "0.5",
        "--imported-share",
        "0.1",
        "--treated",
    ]
    assert main([*words, "0.3"]) == 0
    assert "0.82" in capsys.readouterr().out.splitlines()[1]
    assert main([*words, "0.2:0.4", "--out", str(tmp_path)]) == 0
    assert "chance_r_c_below_1" in (tmp_path / "summary.csv").read_text()
