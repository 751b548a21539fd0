"""Checkpoints and batches that released versions wrote."""

import shutil
from pathlib import Path

import pytest

import vivax_jax as vx
from tests.inference import studies
from vivax_jax.inference.target import Target
from vivax_jax.io.checkpoints import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:The checkpoint .* was begun by vivax_jax 0.1.0:vivax_jax.ResultWarning")
FIRST, SECOND = Path(__file__).parent / "1", Path(__file__).parent / "2"
MEDIANS = [0.7894874043431644, 8.618653926862715, 0.5018514476191248, 0.9455037709892335]


@pytest.mark.slow
def test_a_fit_goes_on_from_a_checkpoint_of_format_1(tmp_path):
    """It holds the first hundred draws after the warm-up."""
    posterior = studies.fit(checkpoint=shutil.copytree(FIRST / "fit_checkpoint", tmp_path / "kept"))
    assert posterior.diagnostics()["sampler"] == posterior.settings["sampler"] == "nuts"
    efficacy = posterior.tree["posterior/efficacy"]
    first = [0.8196209575082629, 0.8047411980323729, 0.8855213036480337, 0.8955584966586098]
    assert efficacy[:, 0, 0].values.tolist() == pytest.approx(first, rel=1e-12)
    assert efficacy[:, 100:].median() == pytest.approx(0.79, abs=0.07)
    assert efficacy[:, 100:].std() > 0.05


def test_a_batch_of_format_1_opens_and_its_checkpoint_needs_no_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(Target, "start_position", None)
    data = {"a": studies.STUDIES["site 0"], "empty": studies.study([0, 0, 0])}
    resumed = studies.batch(
        data, keep_draws=2, checkpoint=shutil.copytree(FIRST / "batch_checkpoint", tmp_path / "kept")
    )
    saved = vx.load(FIRST / "batch.nc")
    assert saved.summary()["median"].tolist()[:4] == MEDIANS
    assert saved.table("fits")["outcome"].tolist() == ["doubtful", "failed"]
    studies.assert_same_tables(resumed, saved)


def test_the_missing_fits_of_a_batch_of_format_1_use_plain_nuts_as_the_others_did(tmp_path):
    kept = shutil.copytree(FIRST / "batch_checkpoint", tmp_path / "kept", ignore=shutil.ignore_patterns("*.npz"))
    data = {"a": studies.STUDIES["site 0"], "empty": studies.study([0, 0, 0])}
    resumed = studies.batch(data, keep_draws=2, checkpoint=kept)
    assert resumed.table("fits")["sampler"].iloc[0] == "nuts"
    assert resumed.summary()["median"].iloc[0] == pytest.approx(MEDIANS[0], abs=0.03)


def test_a_fit_goes_on_from_a_checkpoint_of_format_2(tmp_path):
    """It holds the last evaluations. Where another processor chooses other points, they are only computed again."""
    kept = shutil.copytree(SECOND / "fit_checkpoint", tmp_path / "kept")
    saved = Checkpoint(kept).recall("draws_150.step_0.values_4")
    posterior = studies.fit(checkpoint=kept)
    assert posterior.diagnostics()["sampler"] == "surrogate"
    assert posterior.summary()["median"].iloc[0] == pytest.approx(0.7885, abs=0.02)
    assert set(saved) == set(Checkpoint(kept).recall("draws_150.step_0.values_0"))


def test_a_batch_checkpoint_of_format_2_needs_no_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(Target, "start_position", None)
    data = {"a": studies.STUDIES["site 0"], "empty": studies.study([0, 0, 0])}
    kept = shutil.copytree(SECOND / "batch_checkpoint", tmp_path / "kept")
    medians = studies.batch(data, keep_draws=2, checkpoint=kept).summary()["median"]
    assert medians.tolist()[:4] == [0.7931659760193152, 8.674926403021622, 0.508175696676382, 0.944611306138504]
