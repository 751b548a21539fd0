import vivax_jax as vx
from vivax_jax.io.figures import GREY
from vivax_jax.scenario.appearance import regimen_label, regimen_styles
from vivax_jax.scenario.regimens import POOLED, PUBLISHED_KEYS


def test_every_key_has_words_and_a_users_name_stays():
    labels = [regimen_label(key) for key in (*PUBLISHED_KEYS, *POOLED, "tq", "current")]
    assert len(set(labels)) == len(labels)
    assert all(label[0].isupper() and "_" not in label for label in labels)
    assert regimen_label("my_arm") == "my_arm"
    assert regimen_label(vx.radical_cure.regimen("tq_5")) == "Tafenoquine 5 mg/kg"
    assert regimen_label(vx.radical_cure.regimen("pq_7_7d", name="tq_5")) == "tq_5"


def test_a_colour_does_not_depend_on_the_company_or_the_order():
    for names in (PUBLISHED_KEYS, ("none", *POOLED, "tq_5", "tq_7.5", "supervised")):
        assert regimen_styles(reversed(names)) == {name: regimen_styles([name])[name] for name in names}


def test_only_the_comparator_is_grey_and_no_two_names_look_alike():
    names = [*PUBLISHED_KEYS, *POOLED, *(f"arm {number}" for number in range(15))]
    for options, grey in (({}, "none"), ({"comparators": ["tq_5"]}, "tq_5")):
        styles = regimen_styles(names, **options)
        assert [name for name, style in styles.items() if style["color"] == GREY] == [grey]
        assert len({(style["color"], style["linestyle"]) for style in styles.values()}) == len(names)


def test_a_policy_that_only_switches_regimen_takes_its_colour_unless_the_regimen_is_there_too():
    colour, switches = regimen_styles(["tq_5"])["tq_5"]["color"], {"new drug": "tq_5"}
    assert regimen_styles(["current", "new drug"], switches=switches)["new drug"]["color"] == colour
    both = regimen_styles(["new drug", "tq_5"], switches=switches)
    assert both["tq_5"]["color"] == colour != both["new drug"]["color"]
