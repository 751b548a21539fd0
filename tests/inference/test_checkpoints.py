import errno
import functools
import signal
import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest

import vivax_jax as vx
from tests.inference.studies import STUDIES, assert_same_tables, batch, fit, quietly
from tests.washout.cases import simulated_trial
from vivax_jax.inference import batch_runner, nuts
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.inference.multistart import Problem
from vivax_jax.inference.target import Target
from vivax_jax.io import checkpoints

# The process is killed as it writes its sixth piece, with half of it on disk.
KILLED = """
import itertools, os, signal, sys
import numpy as np
from tests.inference import studies

save, pieces = np.savez, itertools.count(1)

def dying(path, **arrays):
    save(path, **arrays)
    if next(pieces) == 6:
        os.truncate(path, path.stat().st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)

np.savez = dying
getattr(studies, sys.argv[1])(checkpoint=sys.argv[2], sampler=sys.argv[3])
"""


def kill(work, folder, root, sampler="auto"):
    assert subprocess.run([sys.executable, "-c", KILLED, work, folder, sampler], cwd=root).returncode == -signal.SIGKILL
    assert len(list(folder.glob("*.npz"))) == 5


def calls(monkeypatch, owner, name):
    made, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: made.append(given) or original(*given, **named))
    return made


def assert_same_draws(first, second):
    for group in ("posterior", "sample_stats"):
        assert first.tree[group].to_dataset().identical(second.tree[group].to_dataset())


@pytest.mark.slow
def test_a_fit_killed_during_its_warm_up_goes_on_to_the_same_draws(tmp_path, pytestconfig, monkeypatch):
    unbroken = fit(sampler="nuts")
    kill("fit", tmp_path, pytestconfig.rootpath, "nuts")
    requests = calls(monkeypatch, nuts, "map_items")
    assert_same_draws(fit(checkpoint=tmp_path, sampler="nuts"), unbroken)
    assert [each[0].__name__ for each in requests].count("advance") == 7 - 4


def test_a_surrogates_fit_takes_up_its_evaluations_unless_they_are_of_other_points(tmp_path, monkeypatch):
    unbroken = fit(checkpoint=tmp_path)
    pieces = sorted(tmp_path.glob("*.npz"))
    kept = checkpoints.Checkpoint(tmp_path)
    first = kept.recall(pieces[0].stem)
    kept.keep(pieces[0].stem, first | {"positions": first["positions"] + 1e-9, "log_density": -first["log_density"]})
    evaluations = calls(monkeypatch, Target, "evaluate")
    assert_same_draws(fit(checkpoint=tmp_path), unbroken)
    assert [len(points) for _, points in evaluations if len(points) > 20] == [len(first["positions"])]


@pytest.mark.slow
def test_a_killed_batch_keeps_its_finished_fits(tmp_path, pytestconfig, monkeypatch):
    unbroken = batch(sampler="auto")
    kill("batch", tmp_path, pytestconfig.rootpath)
    started = calls(monkeypatch, batch_runner, "success")
    assert_same_tables(batch(checkpoint=tmp_path, at_once=3, sampler="auto"), unbroken)
    assert len(started) == len(STUDIES) - 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "compare"),
    [
        (fit, assert_same_draws),
        (functools.partial(fit, sampler="nuts"), assert_same_draws),
        (batch, assert_same_tables),
    ],
)
def test_a_full_disk_or_a_damaged_piece_loses_nothing_else(work, compare, tmp_path, monkeypatch):
    def filling(path, **arrays):
        save(path, **arrays)
        if len(list(tmp_path.glob("*.npz"))) == 4:
            path.write_bytes(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")

    save = np.savez
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling)
        with pytest.raises(OSError, match="No space"):
            work(checkpoint=tmp_path)
    earlier = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
    assert len(earlier) == 1 + 4
    damaged, content = list(earlier.items())[2]
    damaged.write_bytes(content[:-40])
    compare(work(checkpoint=tmp_path), work())
    assert {path: path.read_bytes() for path in earlier} == earlier


@pytest.mark.slow
def test_a_bootstrap_goes_on_from_its_last_chunk(tmp_path, monkeypatch):
    options = {"starts": 4, "bootstrap": 66, "checkpoint": tmp_path}
    monkeypatch.setattr("vivax_jax.inference.bootstrap._RANDOM_STARTS", 0)
    unbroken = quietly(vx.washout.maximum_likelihood, simulated_trial(), **options)
    (tmp_path / "refits_64.npz").unlink()
    searches = calls(monkeypatch, Problem, "search")
    assert_same_tables(quietly(vx.washout.maximum_likelihood, simulated_trial(), **options), unbroken)
    assert [len(np.unique(given[2], axis=0)) for given in searches if len(given) > 2] == [2]


def test_a_checkpoint_of_something_else_is_refused_and_left_alone(tmp_path):
    one = {"site 0": STUDIES["site 0"]}
    fit(checkpoint=tmp_path / "fit")
    batch(one, checkpoint=tmp_path / "batch")
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    longer = quietly(vx.radical_cure.read_trials, one["site 0"], prophylaxis_days={"CQ": 30})
    refusals = {
        "seed was 0 and is now 1": lambda: fit(checkpoint=tmp_path / "fit", seed=1),
        "mechanism was 'all_or_nothing'": lambda: fit(checkpoint=tmp_path / "fit", mechanism="leaky"),
        "sampler was 'auto'": lambda: fit(checkpoint=tmp_path / "fit", sampler="nuts"),
        "made from other data": lambda: quietly(vx.radical_cure.fit, STUDIES["site 1"], checkpoint=tmp_path / "fit"),
        "prophylaxis_days was": lambda: vx.radical_cure.fit(longer, draws=150, checkpoint=tmp_path / "fit"),
        "from other data": lambda: batch({"site 0": STUDIES["site 1"]}, checkpoint=tmp_path / "batch"),
        "cases was": lambda: batch(one, checkpoint=tmp_path / "batch", joint=True),
        "is of a batch, not a radical cure fit": lambda: fit(checkpoint=tmp_path / "batch"),
        "holds other files": lambda: fit(checkpoint=tmp_path),
        "is a file": lambda: fit(checkpoint=tmp_path / "fit" / "checkpoint.json"),
    }
    for message, call in refusals.items():
        with pytest.raises(vx.InputError, match=message):
            call()
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_cases_in_another_order_keep_their_own_results(tmp_path):
    one, cases = {"site 0": STUDIES["site 0"]}, {"usual": {}, "leaky": {"mechanism": "leaky"}}
    first = batch(one, cases=cases, checkpoint=tmp_path).summary()
    again = batch(one, cases=dict(reversed(cases.items())), checkpoint=tmp_path).summary()
    assert again.loc[first.index].equals(first)


def test_another_versions_checkpoint_is_taken_up_with_a_warning(tmp_path, monkeypatch):
    checkpoints.open_checkpoint(tmp_path, "work", "", {}).keep("piece", {"value": np.ones(1)})
    monkeypatch.setattr(checkpoints, "__version__", "99")
    with pytest.warns(vx.ResultWarning, match="and this is 99"):
        assert checkpoints.open_checkpoint(tmp_path, "work", "", {}).recall("piece") == {"value": 1}


def test_a_piece_with_any_byte_changed_is_recalled_right_or_not_at_all(tmp_path):
    kept = checkpoints.Checkpoint(tmp_path)
    kept.keep("piece", {"value": np.ones(1), "other": np.zeros(1)})
    whole = (tmp_path / "piece.npz").read_bytes()
    for at in range(len(whole)):
        (tmp_path / "piece.npz").write_bytes(whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :])
        assert kept.recall("piece") in (None, {"value": 1, "other": 0}), at


SCALE = 1


def uses_a_global():
    return SCALE


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda size: dist.FoldedDistribution(dist.Normal(0.0, size)),
        lambda size: dist.ImproperUniform(dist.constraints.interval(0.0, size), (), ()),
        lambda size: dist.MixtureSameFamily(dist.Categorical(np.ones(2) / 2), dist.Exponential(np.array([1, size]))),
        lambda size: lambda: size,
        lambda size: lambda own=size: own,
        lambda size: functools.partial(vx.cohort.fit, likelihood_power=size),
        lambda size: vx.Hypnozoites(0.01, size),
    ],
)
def test_a_changed_number_changes_the_fingerprint_wherever_it_hides(make):
    assert fingerprint(make(2.0)) == fingerprint(make(2.0)) != fingerprint(make(5.0))


def test_so_does_a_global_that_the_function_uses(monkeypatch):
    before = fingerprint(uses_a_global)
    monkeypatch.setitem(globals(), "SCALE", 2)
    assert fingerprint(uses_a_global) != before


def fits_in_a_comprehension(table, *, seed):
    return next(iter([vx.radical_cure.fit(table, seed=seed, draws=150 * SCALE) for _ in range(1)]))


def test_a_batch_is_not_resumed_after_a_change_to_a_global_read_in_a_comprehension(tmp_path, monkeypatch):
    run = functools.partial(quietly, vx.fit_batch, fits_in_a_comprehension, [STUDIES["site 0"]], checkpoint=tmp_path)
    assert_same_tables(run(), run())
    monkeypatch.setitem(globals(), "SCALE", 2)
    with pytest.raises(vx.InputError, match="fit was"):
        run()
