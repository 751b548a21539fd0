import pandas as pd

import vivax_jax as vx
from tests.printing import assert_fit_to_print
from vivax_jax.io.figures import GREY
from vivax_jax.radical_cure.arm_styles import arm_styles
from vivax_jax.radical_cure.plots import _site_title
from vivax_jax.scenario.appearance import regimen_styles

rc = vx.radical_cure
SITE = rc.Parameters(8.9 / 365, 1 / 365)
TAFENOQUINE = regimen_styles(["tq_5"])["tq_5"]["color"]


def test_a_regimen_keeps_its_colour_and_the_comparator_is_grey():
    figure = rc.plot_incidence(SITE, ["pq_3.5_7d", "pq_3.5_14d", "tq_5"])
    assert "Tafenoquine 5 mg/kg (62%, 75%, 100%)" in assert_fit_to_print(figure)
    short, long, *others = figure.axes[0].lines
    assert [line.get_color() for line in others] == [TAFENOQUINE, GREY]
    assert short.get_linestyle() != long.get_linestyle(), "they coincide in a trial"


def test_an_arm_has_its_regimens_colour_and_its_drugs_line():
    styles = arm_styles([("tq_5", "CQ"), ("none", "DP"), ("none", "CQ"), ("tq_5", "DP")])
    assert styles["none", "CQ"] == {"color": GREY, "linestyle": "-"}
    assert styles["tq_5", "DP"] == {"color": TAFENOQUINE, "linestyle": styles["none", "DP"]["linestyle"]}
    assert styles["tq_5", "DP"] != styles["tq_5", "CQ"]


def test_a_users_site_is_not_credited_to_a_published_study():
    assert _site_title("watson", pd.DataFrame({"enrolled": [50, 60]})) == "watson"
