"""A request for work, and the parcels in which it goes to a device.

A parcel has room for a fixed number of items, such as chains or replicates, so the number of items is not a shape.
It also holds all the data they need, so parcels of different fits can travel together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

Work: TypeAlias = Callable[[Any, Any], Any]


class Kind(NamedTuple):
    """Requests of one kind run the same compiled program. `types` has the shape and dtype of each leaf of a parcel."""

    function: Work
    structure: Any
    types: tuple


@dataclass(frozen=True)
class Request:
    """`function(item, shared)` for each item along the leading axis of `items`, up to `size` items to a parcel.

    If the results are `streamed`, only a few parcels are under way at a time, which bounds the memory.
    """

    function: Work
    items: Any
    shared: Any
    size: int
    streamed: bool = False

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.items)[0])

    def kind(self) -> Kind:
        """A parcel is the tree (padded items, how many of them are not padding, shared)."""
        types = [((self.size, *each.shape[1:]), each.dtype) for each in jax.tree.leaves(self.items)]
        types += [((1,), np.dtype(int)), *((each.shape, each.dtype) for each in jax.tree.leaves(self.shared))]
        canonical = tuple((shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in types)
        return Kind(self.function, jax.tree.structure((self.items, 0, self.shared)), canonical)

    def rows(self, devices: int) -> list[np.ndarray]:
        """The items of each parcel. Parcels are equally full and, if the items allow, as many for each device."""
        return np.array_split(np.arange(len(self)), min(len(self), devices * -(-len(self) // (devices * self.size))))

    def parcel(self, rows: np.ndarray) -> list[np.ndarray]:
        """A parcel's leaves, apart from the shared ones."""
        padded = np.minimum(rows[0] + np.arange(self.size), rows[-1])
        return [*(each[padded] for each in jax.tree.leaves(self.items)), np.array([len(rows)])]


def joined(parts: Sequence[Any]) -> Any:
    """Results for consecutive items, as one."""
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)
