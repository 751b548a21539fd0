"""A program written against a release keeps working, and gets the same numbers."""

import functools
import json
from pathlib import Path

import pytest

from tests.promise import snapshot

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("release_*.json"))}
# A seeded result may move only when its method changes, and then within Monte Carlo error. List it here, as
# (command, file): the reason.
MOVED = {}
# Searches stop at a tolerance, which another processor reaches by other steps.
TOLERANCES = {"mda optimise": 1e-3, "fit washout": 1e-3, "fit radical-cure": 1e-3}

# Each name is a promise from the next release on, so add one only with care.
NEW_NAMES = {
    "vx.Reading",
    "vx.assumptions",
    "vx.check_device",
    "vx.community.BloodStageDrug",
    "vx.community.Change",
    "vx.community.Prediction",
    "vx.community.Programme",
    "vx.community.ReactiveDetection",
    "vx.community.blood_stage_drug",
    "vx.community.check_target",
    "vx.community.predict",
    "vx.community.read_policies",
    "vx.district",
    "vx.district.Allocation",
    "vx.district.Comparison",
    "vx.district.Fits",
    "vx.district.Optimum",
    "vx.district.Plan",
    "vx.district.allocate",
    "vx.district.backtest",
    "vx.district.by_period",
    "vx.district.by_year",
    "vx.district.compare",
    "vx.district.fit",
    "vx.district.forecast",
    "vx.district.optimise",
    "vx.district.plan",
    "vx.district.plot_backtest",
    "vx.district.plot_fit",
    "vx.district.plot_forecast",
    "vx.district.published_prices",
    "vx.district.replay",
    "vx.district.write_example",
    "vx.fit",
    "vx.hypnozoites.chloroquine_campaign",
    "vx.hypnozoites.plot_campaign",
    "vx.prior_between",
    "vx.radical_cure.FirstRecurrence",
    "vx.radical_cure.fit_doses",
    "vx.radical_cure.plot_doses",
    "vx.radical_cure.published_doses",
    "vx.radical_cure.regimen_for_dose",
    "vx.read_batch",
    "vx.surveillance.Place",
    "vx.surveillance.Surveys",
    "vx.surveillance.hand_over",
    "vx.surveillance.predict",
    "vx.surveillance.read_surveys",
    "vx.surveillance.reproduction_numbers",
    "vx.transmission.predict",
    "vx.washout.fitted_shares",
}

outputs = functools.cache(snapshot.outputs)


def broken_calls(promised, now):
    for name, arguments in promised.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        for argument, facts in arguments.items():
            if argument not in now[name] or not facts.items() <= now[name][argument].items():
                yield f"{name}({argument}) was {facts}, and is {now[name].get(argument)}"
        for argument in now[name].keys() - arguments.keys():
            if "default" not in now[name][argument]:
                yield f"{name} now needs {argument}"


def broken_options(promised, now):
    commands = {flag.rpartition(" ")[0] for flag in promised}
    for flag, facts in promised.items():
        found = now.get(flag)
        if found is None or any(found.get(name) != facts.get(name) for name in ("nargs", "default")):
            yield f"{flag} was {facts}, and is {found}"
        elif not set(facts.get("choices", ())) <= set(found.get("choices", facts.get("choices", ()))):
            yield f"{flag} has lost a choice"
    for flag, facts in now.items():
        if facts.get("required") and not promised.get(flag, {}).get("required") and flag.rpartition(" ")[0] in commands:
            yield f"{flag} is now required"


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_still_works_with_the_same_defaults(release):
    assert not list(broken_calls(RELEASES[release]["signatures"], json.loads(json.dumps(snapshot.signatures()))))


def test_no_name_becomes_public_by_accident():
    promised = {name for release in RELEASES.values() for name in release["signatures"]}
    assert snapshot.public_names().keys() - promised == NEW_NAMES


@pytest.mark.parametrize("release", RELEASES)
def test_every_option_still_works_with_the_same_default(release):
    assert not list(broken_options(RELEASES[release]["options"], snapshot.options()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "command"), [(name, each) for name in RELEASES for each in RELEASES[name]["outputs"]]
)
def test_a_command_writes_the_same_files_columns_and_seeded_numbers(release, command):
    now = outputs(command)
    for file, columns in RELEASES[release]["outputs"][command].items():
        assert set(columns) <= set(now[file]), file
        for column, values in columns.items():
            if values and (command, file) not in MOVED:
                expected = pytest.approx(values, rel=TOLERANCES.get(command, 1e-5), abs=1e-9)
                assert now[file][column] == expected, f"{file}, {column}"


@pytest.mark.parametrize(
    "now",
    [
        {},
        {"f": {"a": {"position": 0}}},
        {"f": {"a": {"position": 1}, "b": {"default": 1}}},
        {"f": {"a": {"position": 0}, "b": {"default": 2}}},
        {"f": {"a": {"position": 0}, "b": {"default": 1}, "c": {}}},
    ],
)
def test_each_way_to_break_a_call_is_found(now):
    promised = {"f": {"a": {"position": 0}, "b": {"default": 1}}}
    assert len(list(broken_calls(promised, now))) == 1
    assert not list(broken_calls(promised, {"f": promised["f"] | {"c": {"default": None}}}))


@pytest.mark.parametrize(
    "now",
    [
        {},
        {"run --a": {"choices": ["x"]}},
        {"run --a": {"choices": ["x", "y"], "default": "x"}},
        {"run --a": {"choices": ["x", "y"]}, "run --b": {"required": True}},
    ],
)
def test_each_way_to_break_an_option_is_found(now):
    assert len(list(broken_options({"run --a": {"choices": ["x", "y"]}}, now))) == 1
