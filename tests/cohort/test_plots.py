import pandas as pd
import pytest

import vivax_jax as vx
from tests.cohort.cases import small_cohort
from tests.cohort.records.clinic import quietly, simulated
from tests.printing import assert_fit_to_print
from vivax_jax.cohort.records import read_records


def test_the_figures_of_records_name_their_intervals():
    prepared = quietly(read_records(**simulated()))
    for name in ("incidence_by_age", "incidence_by_window", "vivax_after_falciparum"):
        assert "95% confidence interval" in assert_fit_to_print(getattr(prepared, f"plot_{name}")())
    assert "95% credible interval" in assert_fit_to_print(prepared.plot_heterogeneity())


def test_a_history_is_grey_where_it_was_observed():
    table = pd.DataFrame({"id": "1", "episode": [1, 2], "relapse_probability": [0.0, 1.0]})
    figure = vx.cohort.plot_relapse_probabilities(table, small_cohort(["MNCMMNNNNC", "N" * 10]))
    assert "Under observation" in assert_fit_to_print(figure)
    spans = [tuple(path.get_extents().intervalx) for path in figure.axes[0].collections[0].get_paths()]
    assert spans == [(10, 30), (50, 100)]


@pytest.mark.parametrize("risk", [0.0, 1.0])
def test_a_risk_at_one_horizon_keeps_its_interval_and_a_sensible_axis(risk):
    table = pd.DataFrame({"id": ["a"], "days": 28, "risk": risk, "lower": risk, "upper": risk})
    figure = vx.cohort.plot_recurrence_risk(table)
    assert "95% credible intervals" in assert_fit_to_print(figure)
    assert figure.axes[0].collections[0].get_linewidth()[0] > 1
    foot, top = figure.axes[0].get_ylim()
    assert foot == 0 <= risk <= top <= 1
