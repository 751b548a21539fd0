import os
import threading
import time
import warnings
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vivax_jax as vx
from tests.compilation import no_compilation
from tests.inference import toy
from tests.inference.studies import OPTIONS, STUDIES, assert_same_tables, batch, quietly, study
from tests.washout.cases import ARMS, parameters
from vivax_jax.inference import batch_runner
from vivax_jax.parallel import accelerators, lockstep, mapping, workers

LEAKY = {"mechanism": "leaky", "carriage_days": 200, "max_rate": 0.1}
THREE = dict(list(STUDIES.items())[:3])


def test_each_fit_is_the_one_its_seed_gives_alone_whatever_else_is_in_the_batch(tmp_path):
    whole = batch(THREE, cases={"=usual$": {}, "leaky": LEAKY}, keep_draws=4)
    seeds = whole.table("fits")["seed"]
    assert seeds.is_unique
    alone = quietly(vx.radical_cure.fit, THREE["site 1"], seed=int(seeds["site 1", "leaky"]), **OPTIONS, **LEAKY)
    found = whole.summary().xs(("site 1", "leaky")).drop(columns="outcome")
    pd.testing.assert_frame_equal(found, alone.summary(), check_exact=True)
    kept = whole.table("draws").xs(("site 1", "leaky"))["efficacy[tq_5]"]
    np.testing.assert_array_equal(kept, alone.tree["posterior"]["efficacy"][:, 0, 0])
    assert whole.table("fits").loc[("site 1", "leaky"), "lowest_ess"] == alone.diagnostics()["lowest_ess"]

    part = batch({"site 1": THREE["site 1"]}, cases={"leaky": LEAKY}, at_once=1)
    np.testing.assert_array_equal(part.summary()["median"], found["median"])
    whole.save(tmp_path / "batch.nc")
    loaded = vx.load(tmp_path / "batch.nc")
    assert isinstance(loaded, vx.Batch)
    assert_same_tables(loaded, whole)
    loaded.plot_summary().savefig(tmp_path / "batch.png")


def test_other_data_and_settings_of_the_same_size_compile_nothing():
    batch(THREE)
    with no_compilation():
        batch([study([90, 150, 20]).iloc[1:], study([5, 9, 2])], cases=[LEAKY, {"draws": 250}], seed=4)


def test_failures_are_marked_and_spoil_nothing():
    def fit(table, *, seed):
        if table is None:
            mapping.for_one(lambda item, shared: item @ shared, np.ones(2), np.ones(3))  # fails on the way to a device
        return vx.radical_cure.fit(table, seed=seed, **OPTIONS)

    with pytest.warns(vx.ResultWarning) as said:
        mixed = vx.fit_batch(fit, {"empty": study([0, 0, 0]), "broken": None} | THREE)
    assert "2 of 5 fits failed" in str(said[0].message)
    assert "fits are doubtful" in str(said[1].message)
    fits = mixed.table("fits").droplevel("case")
    assert fits.index[fits["outcome"] == "failed"].tolist() == ["empty", "broken"]
    assert "nothing to fit" in fits.loc["empty", "message"]
    assert fits.loc["broken", "message"].startswith("TypeError")
    assert mixed.summary().xs("empty")["median"].isna().all()
    pd.testing.assert_frame_equal(mixed.summary().loc[list(THREE)], batch(THREE).summary(), check_exact=True)


def accelerate(monkeypatch):
    for module in (accelerators, batch_runner):
        monkeypatch.setattr(module, "has_accelerator", lambda: True)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_vectorised_as_on_an_accelerator_it_gives_the_same_draws(sampler, monkeypatch):
    """A short warm-up, before rounding has had long to grow."""

    def job(count):
        return toy.run(toy.target(count), draws=25, sampler=sampler).positions

    expected = [job(count) for count in range(3, 8)]
    accelerate(monkeypatch)
    found = dict(lockstep.in_lockstep([(at, partial(job, 3 + at)) for at in range(5)], 2))
    np.testing.assert_allclose([found[at] for at in range(5)], expected, atol=1e-4)


def test_an_accelerator_takes_many_fits_at_once_and_each_keeps_its_own_outcome(monkeypatch):
    def on_accelerators(requests, lanes, devices):
        together.append(len(requests))
        return accelerators.on_accelerators(requests, lanes, devices)

    data, together = THREE | {"empty": study([0, 0, 0])}, []
    expected = batch(data)
    accelerate(monkeypatch)
    monkeypatch.setattr(lockstep, "on_accelerators", on_accelerators)
    found = batch(data, at_once=4)
    assert max(together) == 3
    columns = ["median", "lower", "upper", "outcome"]
    pd.testing.assert_frame_equal(found.summary()[columns], expected.summary()[columns], rtol=1e-5)
    assert "nothing to fit" in found.table("fits")["message"]["empty"].item()


def scaled(item, factor):
    return item * factor


def test_an_accelerator_out_of_memory_takes_fewer_at_once(monkeypatch):
    def on_accelerators(requests, lanes, devices):
        tried.append(lanes)
        if lanes > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return accelerators.on_accelerators(requests, lanes, devices)

    tried = []
    monkeypatch.setattr(lockstep, "on_accelerators", on_accelerators)
    jobs = {number: partial(mapping.for_one, scaled, 3, number) for number in range(50)}
    assert dict(lockstep.in_lockstep(jobs.items(), 8)) == {each: 3 * each for each in range(50)}
    assert tried[0] == 8
    assert tried[-1] == 2


@given(st.lists(st.lists(st.integers(1, 60), max_size=3), max_size=12), st.integers(1, 3))
def test_every_request_gets_its_own_answer(lengths, at_once):
    def job(number):
        return [mapping.map_items(scaled, np.arange(length), number, 3).tolist() for length in lengths[number]]

    expected = {number: [[number * at for at in range(each)] for each in own] for number, own in enumerate(lengths)}
    assert dict(lockstep.in_lockstep([(number, partial(job, number)) for number in expected], at_once)) == expected
    assert {number: job(number) for number in expected} == expected


@pytest.mark.slow
def test_a_users_with_blocks_and_side_effects_work_as_in_a_plain_loop():
    def fit(table, *, seed):
        with numpyro.handlers.seed(rng_seed=seed), warnings.catch_warnings():
            warnings.filterwarnings("error", "the user's own")
            posterior = vx.radical_cure.fit(table, seed=seed, **OPTIONS)
            drawn[seed] = float(numpyro.sample("after", dist.Normal()))
            with pytest.raises(UserWarning):
                warnings.warn("the user's own", stacklevel=1)
        return posterior

    drawn = {}
    fits = quietly(vx.fit_batch, fit, list(STUDIES.values()) * 3).table("fits")
    assert "failed" not in set(fits["outcome"])
    alone = partial(numpyro.sample, "after", dist.Normal())
    assert drawn == {seed: numpyro.handlers.seed(alone, seed)() for seed in fits["seed"]}


needs_two_cores = pytest.mark.skipif("jax.local_device_count() < 2", reason="needs a core for a worker")


@pytest.mark.slow
@needs_two_cores
def test_worker_processes_give_what_one_process_does(monkeypatch):
    """This process's own fits wait until a worker has finished one, so that some surely come from there."""

    def wait(futures, timeout, return_when):
        found = usual_wait(futures, None if not returned else timeout, return_when)
        returned.extend(future.result() for future in found.done)
        return found

    data, returned, usual_wait = [*STUDIES.values(), study([0, 0, 0])] * 2, [], workers.wait
    alone = batch(data, keep_draws=3, at_once=1)
    monkeypatch.setattr(workers, "wait", wait)
    assert_same_tables(batch(data, keep_draws=3, at_once=2), alone)
    assert returned


@pytest.mark.slow
@needs_two_cores
@pytest.mark.parametrize("trouble", ["dies", "cannot be sent", "never ends"])
def test_this_process_does_the_jobs_that_a_worker_cannot(trouble):
    here, unpicklable = os.getpid(), threading.Lock() if trouble == "cannot be sent" else None

    def job(number):
        if os.getpid() != here or unpicklable is False:
            os._exit(1) if trouble == "dies" else time.sleep(3600)
        time.sleep(0.1)
        return number**2

    found = list(workers.in_processes([(number, partial(job, number)) for number in range(20)], 2))
    assert sorted(found) == [(number, number**2) for number in range(20)]


@pytest.mark.slow
def test_padded_washout_trials_share_code_and_keep_their_estimates():
    trials = [
        vx.washout.read_recurrences(vx.washout.simulate(parameters(), ARMS.assign(patients=patients), seed=patients))
        for patients in (80, 90)
    ]
    options = {"model": 2, "starts": 6, "bootstrap": 3}
    quietly(vx.fit_batch, vx.washout.maximum_likelihood, trials[:1], **options)
    with no_compilation():
        both = quietly(vx.fit_batch, vx.washout.maximum_likelihood, trials, **options)
    own = both.table("fits").iloc[1]
    alone = quietly(vx.washout.maximum_likelihood, trials[1], seed=int(own["seed"]), **options)
    assert own["log_likelihood"] == pytest.approx(alone.log_likelihood, abs=1e-6)
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(both.summary().loc["1"][columns], alone.summary()[columns], rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": study([1, 2, 3])}, "dictionary by label, or a list"),
        ({"data": []}, "length of data must be"),
        ({"data": {1: None, "1": None}}, "read the same"),
        ({"drawz": 5}, "unexpected keyword argument 'drawz'. Its options are seed, joint"),
        ({"cases": {"a": "leaky"}}, "must be a dictionary of options"),
        ({"cases": {"a": {"seed": 1}}}, "belongs to the batch"),
        ({"at_once": 0}, "at_once must be"),
        ({"data": range(2000), "cases": [{}] * 2000}, "number of fits must be"),
        ({"data": [object()], "checkpoint": "never made"}, "tell whether the data or options have changed"),
    ],
)
def test_a_bad_batch_is_refused_before_any_fit(options, message):
    with pytest.raises(vx.InputError, match=message):
        batch(**options)
