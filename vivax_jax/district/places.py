"""The fits of many places, as one result that keeps each one's draws."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from vivax_jax.errors import InputError, ResultWarning, warn
from vivax_jax.inference import Posterior
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.results import Tables, provenance, tables_tree
from vivax_jax.observations.cases import CaseSeries
from vivax_jax.parallel.progress import progress_bar

KIND = "district_fits"


class Fits(Tables):
    """The result of `vx.district.fit` for several places. `fits["Huaquillas"]` is one place's `vx.Posterior`.

    `summary()` has the rows of every place's summary, indexed by `place` and `quantity`. `table("places")` has each
    place's `outcome`, which is "ok", "doubtful" or "failed", and a `message` with its warnings or the reason.

    Attributes:
        tree: The `xarray.DataTree` that holds the tables, and under `fits` every place's posterior.
    """

    def __repr__(self) -> str:
        counts = self.table("places")["outcome"].value_counts()
        return f"Fits({counts.sum():,} places: {', '.join(f'{count:,} {name}' for name, count in counts.items())})"

    def keys(self) -> list[str]:
        """List the places that have a fit.

        Returns:
            Their names, in the order of the table of cases.
        """
        return list(self.table("places").query("outcome != 'failed'").index)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def __getitem__(self, place: str) -> Posterior:
        places = self.table("places")
        if place not in places.index:
            raise InputError(f"There is no place {place!r}; these fits are of {', '.join(places.index)}.")
        if places.loc[place, "outcome"] == "failed":
            raise InputError(f"{place} has no fit. {places.loc[place, 'message']}")
        tree = self.tree.children["fits"].children[f"place_{list(places.index).index(place)}"].copy()
        tree.name = None
        return Posterior(tree)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def fit_places(
    fit_one: Callable[..., Posterior], series: CaseSeries, seed: int, folder: Folder, progress: bool | None
) -> Fits:
    """In turn, since one fit keeps every core busy. A place's seed depends on its name, and not on the others."""
    parent = open_checkpoint(folder, "the fits of several districts", "", {"seed": seed}).folder
    fits, outcomes = {}, {}
    with progress_bar(len(series.places), "Fitting places", progress) as bar:
        for place, own in series.places.items():
            # A place whose counts have been corrected starts afresh, and the others are kept.
            kept = parent and Path(parent, digest_of(place, own._digest))
            try:
                with warnings.catch_warnings(action="ignore", category=ResultWarning):  # a fit keeps its own
                    fits[place] = fit_one(own, int(digest_of(int(seed), place)[:8], 16), kept, False)
            except InputError as error:
                if kept and str(kept) in str(error):  # the checkpoint's fault is every place's
                    raise
                outcomes[place] = "failed", str(error)
            else:
                doubts = fits[place].diagnostics()["warnings"]
                outcomes[place] = "doubtful" if doubts else "ok", " ".join(doubts)
            bar.update()
    places = pd.DataFrame.from_dict(outcomes, "index", columns=["outcome", "message"]).rename_axis("place")
    if not fits:
        raise InputError(f"No place could be fitted. For {places.index[0]}: {places['message'].iloc[0]}")
    summary = pd.concat({place: each.summary() for place, each in fits.items()}, names=["place"])
    tree = tables_tree(
        {"summary": summary, "places": places}, provenance(KIND, "district fits", {"seed": seed}, series._digest)
    )
    tree["fits"] = xr.DataTree(
        children={f"place_{at}": fits[place].tree for at, place in enumerate(outcomes) if place in fits}
    )
    for outcome, words in (("failed", "could not be fitted"), ("doubtful", "are doubtful")):
        if len(those := places.loc[places["outcome"] == outcome, "message"]):
            warn(
                f"{len(those)} of {len(places)} places {words}; the table of places says why. For {those.index[0]}: "
                f"{those.iloc[0]}"
            )
    return Fits(tree)
