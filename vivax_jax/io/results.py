"""Results as NetCDF files: arrays and text only, so that loading one runs no code."""

import functools
import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from vivax_jax import __version__
from vivax_jax.errors import InputError
from vivax_jax.io.files import write_files

FORMAT_VERSION = 1

_LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy")
_TIE_BREAK = 1e-11


@functools.cache
def _versions() -> str:
    return json.dumps({"vivax_jax": __version__} | {name: metadata.version(name) for name in _LIBRARIES})


def provenance(kind: str, model: str, settings: Mapping[str, Any], input_hash: str) -> dict[str, Any]:
    """The root attributes of a result. NetCDF has no booleans or mappings, hence the JSON."""
    return {
        "vivax_format": FORMAT_VERSION,
        "kind": kind,
        "model": model,
        "settings": json.dumps(settings, default=lambda value: value.tolist()),
        "input_sha256": input_hash,
        "versions": _versions(),
        "precision": str(jnp.result_type(float)),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A labelled result that can be saved.

    Attributes:
        tree: The `xarray.DataTree` that holds all of the result, with the settings and versions as its attributes.
    """

    tree: xr.DataTree

    @property
    def settings(self) -> dict[str, Any]:
        """The options that produced this result, by name, including any seed."""
        return json.loads(self.tree.attrs["settings"])

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result to a NetCDF file, which `vx.load` and xarray can open.

        Args:
            path: The path of the file to write, such as "fit.nc".
            overwrite: Whether to replace a file that is already there. By default that is refused.
        """
        # In memory first: HDF5 brings the process down if the disk fills while it writes.
        self.tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        writers = {Path(path).name: lambda staged: staged.write_bytes(content.getbuffer())}
        write_files(Path(path).expanduser().parent, writers, overwrite)


class Tables(Result):
    """A result that consists of a few named tables, of which the first is its summary.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, with the settings and versions as its attributes.
    """

    def __repr__(self) -> str:
        return f"Tables({self.tree.attrs['model']}: {', '.join(self.tree.children)})"

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the result's tables.

        Args:
            name: The name of the table. `list(result.tree.children)` gives all the names.

        Returns:
            A new DataFrame, which can be changed without changing the result.
        """
        if name not in self.tree.children:
            raise InputError(f"There is no table {name!r}; this result has {', '.join(self.tree.children)}.")
        group = self.tree[name]
        columns, index = json.loads(group.attrs["columns"]), json.loads(group.attrs["index"])
        table = pd.DataFrame({label: group[f"column_{at}"].to_numpy() for at, label in enumerate(columns)})
        return table.set_index(index) if index else table

    def summary(self) -> pd.DataFrame:
        """Return the result's main table.

        Returns:
            The first of the tables, as a DataFrame. The function that made the result describes its columns.
        """
        return self.table(next(iter(self.tree.children)))


def require_result(result: Any, kinds: type | tuple[type, ...], model: str, maker: str) -> None:
    """Refuse all but a result of these kinds whose model's name starts so. `maker` is what returns one."""
    if not (isinstance(result, Result) and isinstance(result, kinds) and result.tree.attrs["model"].startswith(model)):
        given = repr(result) if isinstance(result, Result) else f"a {type(result).__name__}"
        raise InputError(f"This needs the result of {maker}; got {given}.")


def tables_tree(tables: Mapping[str, pd.DataFrame], attributes: Mapping[str, Any]) -> xr.DataTree:
    """Columns hold numbers, booleans or text, and named index levels are kept.

    They are stored by position, since NetCDF forbids many characters in a name.
    """

    def group(table: pd.DataFrame) -> xr.Dataset:
        index = [name for name in table.index.names if name is not None]
        flat = table.reset_index(drop=not index)
        arrays = [
            values.to_numpy() if pd.api.types.is_numeric_dtype(values) else values.to_numpy(str, na_value="")
            for _, values in flat.items()
        ]
        labels = {"columns": json.dumps(list(map(str, flat.columns))), "index": json.dumps(index)}
        return xr.Dataset({f"column_{at}": ("row", values) for at, values in enumerate(arrays)}, attrs=labels)

    tree = xr.DataTree.from_dict({name: group(table) for name, table in tables.items()})
    tree.attrs = dict(attributes)
    return tree


def without_ties(values: Float[np.ndarray, "chains draws ..."]) -> Float[np.ndarray, "chains draws ..."]:
    """Someone who was never observed has one log-likelihood at every draw, on which ArviZ 1's `loo` raises an error.

    Such ties are broken, far below the likelihood's accuracy. Leaving those people out would shift the others'
    positions.
    """
    chains, draws, *_ = values.shape
    flat = np.array(values).reshape(chains, draws, -1)
    flat[..., np.ptp(flat, axis=(0, 1)) < _TIE_BREAK] -= np.linspace(0, _TIE_BREAK, chains * draws).reshape(
        chains, -1, 1
    )
    return flat.reshape(values.shape)


def log_likelihood_group(
    name: str, dimension: str, ids: Sequence[str], values: Float[np.ndarray, "chains draws people"]
) -> xr.Dataset:
    """Each person's log-likelihood at each draw, as ArviZ reads it."""
    coordinates = {"chain": range(values.shape[0]), "draw": range(values.shape[1]), dimension: list(ids)}
    return xr.Dataset({name: (tuple(coordinates), without_ties(values))}, coordinates)


def read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file. Give the path of a result.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a NetCDF file, or is damaged ({error}).") from None
    version = tree.attrs.get("vivax_format")
    if version is None:
        raise InputError(f"{path} is a NetCDF file, but not a result of vivax_jax.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, newer than this vivax_jax reads. Upgrade vivax_jax.")
    return tree
