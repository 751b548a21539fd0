"""The command's store of traced programs gives what tracing gives, and never another function's."""

import warnings
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vivax_jax import _runtime
from vivax_jax.parallel import programs

TYPES = (((2, 2), np.dtype(float)),)
MATRIX = np.array([[2.0, 1.0], [1.0, 3.0]])
traces = []


class Answer(eqx.Module):
    solution: jax.Array


@dataclass(frozen=True)
class Solver:
    factor: float

    def __call__(self, matrix):
        traces.append(self.factor)
        return Answer(self.factor * jnp.linalg.solve(matrix, jnp.ones(2)))


def solved(factor):
    return programs.compiled(Solver(factor), TYPES, Solver(factor), jax.devices()[0])(MATRIX).solution.tolist()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(_runtime, "program_folder", tmp_path / "programs")
    traces.clear()
    return tmp_path / "programs"


def test_a_program_is_traced_once_for_each_identity_and_source(folder, monkeypatch):
    assert solved(5.0) == solved(5.0) == pytest.approx([2, 1])
    assert solved(10.0) == pytest.approx([4, 2])
    assert traces == [5, 10]
    monkeypatch.setattr(programs, "_surroundings", lambda: "an edited package")
    solved(5.0)
    assert traces == [5, 10, 5]


def test_a_damaged_program_is_traced_again_and_repaired(folder):
    solved(5.0)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert solved(5.0) == solved(5.0) == pytest.approx([2, 1])
    assert len(traces) == 2


def test_a_closure_is_never_kept(folder):
    for factor in (2, 3):
        scaled = lambda matrix: factor * matrix  # noqa: B023, E731
        np.testing.assert_array_equal(
            programs.compiled(scaled, TYPES, scaled, jax.devices()[0])(MATRIX), factor * MATRIX
        )
    assert not folder.exists()


def test_a_folder_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file")
    assert solved(5.0) == pytest.approx([2, 1])


def test_a_program_runs_on_its_device_without_the_class_that_jax_deprecates(monkeypatch):
    monkeypatch.delitem(vars(jax.sharding), "SingleDeviceSharding", raising=False)
    device = jax.devices()[-1]
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        answer = programs.compiled(Solver(5.0), TYPES, Solver(5.0), device)(MATRIX)
    assert answer.solution.devices() == {device}
    np.testing.assert_allclose(answer.solution, [2, 1])
