"""The cells of time over which the curves are advanced: days, finer near 0 and longer where nobody is seen."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from vivax_jax.numerics.quadrature import legendre_rule
from vivax_jax.washout.parameters import Arm, Rates

_NODES = 14
# A wide washout's density is nearly singular at 0.
_EARLY_ENDS = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.04, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3])
# A cell longer than a day spans at most this much log time: one standard deviation of a narrow washout.
_LONGEST = 0.05


class Grid(eqx.Module):
    """The cells of every arm, end to end, with the arms that can relapse first."""

    starts: Float[np.ndarray, " cells"]
    ends: Float[np.ndarray, " cells"]
    first: Bool[np.ndarray, " cells"]
    membership: Float[np.ndarray, "arms cells"]
    # Quadrature over the washout time within each cell
    node_gaps: Float[np.ndarray, "nodes cells"]  # days until the cell's end
    node_log_times: Float[np.ndarray, "nodes cells"]
    node_log_weights: Float[np.ndarray, "nodes cells"]
    relapsing: int = eqx.field(static=True)  # cells of arms without radical cure
    longest: int = eqx.field(static=True)  # cells of any one arm

    def by_cell(self, rates: Rates) -> Rates:
        """From a value per arm to a value per cell."""
        values: Array = jnp.stack(rates) @ self.membership
        return Rates(*values)


def cell_ends(times: Float[np.ndarray, " times"]) -> Float[np.ndarray, " cells"]:
    """Increasing times that include every positive one given."""
    ends = [0.0]
    for wanted in np.union1d(_EARLY_ENDS, times[times > 0]):
        while wanted - ends[-1] > (step := max(1.0, np.floor(_LONGEST * ends[-1]))):
            ends.append(ends[-1] + step)
        ends.append(wanted)
    return np.array(ends[1:])


def make_grid(arms: Sequence[Arm], ends_by_arm: Sequence[Float[np.ndarray, " cells"]]) -> Grid:
    counts = [len(each) for each in ends_by_arm]
    ends = np.concatenate(ends_by_arm)
    starts = np.concatenate([np.r_[0.0, each[:-1]] for each in ends_by_arm])
    # Squaring crowds the nodes into the cell's last moments, where a high hazard leaves its only survivors.
    nodes, weights = (each[:, None] for each in legendre_rule(_NODES))
    gaps = (ends - starts) * nodes**2
    return Grid(
        starts=starts,
        ends=ends,
        first=starts == 0,
        membership=np.repeat(np.eye(len(arms)), counts, axis=1),
        node_gaps=gaps,
        node_log_times=np.log(ends - gaps),
        node_log_weights=np.log(weights * nodes / (ends - gaps)),
        relapsing=sum(count for arm, count in zip(arms, counts, strict=True) if not arm.radical_cure),
        longest=max(counts),
    )
