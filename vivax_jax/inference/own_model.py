"""Fit a NumPyro model of the user's own, with the library's samplers, checks and checkpoints."""

import dataclasses
import functools
import itertools
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import handlers
from numpyro.distributions import Unit
from numpyro.infer import init_to_median, init_to_value

from vivax_jax._checks import require_choice, takes_whole_floats
from vivax_jax.errors import InputError, warn_of
from vivax_jax.inference import nuts
from vivax_jax.inference.chains import Draws, SamplerName, Sampling
from vivax_jax.inference.fingerprint import UNKNOWN, open_batch_checkpoint, sha256
from vivax_jax.inference.fingerprint.user_code import CodeReader
from vivax_jax.inference.posterior import OWN_MODEL, Posterior, assemble, by_draw, storable
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.inference.target import Mode, Target
from vivax_jax.io.checkpoints import Checkpoint, Folder
from vivax_jax.io.results import without_ties
from vivax_jax.parallel.mapping import map_draws

_NEEDS_VALUES = jax.errors.JAXTypeError, jax.errors.JAXIndexError


@dataclasses.dataclass(frozen=True)
class _Bound:
    """A model as a function of its arrays. Those with one `identity` share their compiled code."""

    model: Callable[..., Any] = dataclasses.field(compare=False)
    others: Any = dataclasses.field(compare=False)
    identity: str
    is_prior: bool = False

    def __call__(self, arrays: Any) -> None:
        with handlers.block(hide_fn=lambda site: self.is_prior and site.get("is_observed", False)):
            data, keywords = eqx.combine(arrays, self.others)
            self.model(*data, **keywords)


def _identity(*values: Any) -> str:
    """A model may read a global that has changed since its last fit, so its code is shared only if all is as it was."""
    reader = CodeReader()
    content = repr(reader.read(values))
    return uuid.uuid4().hex if reader.unseen or UNKNOWN in content else sha256(content)


def _is_unknown(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _at_start(model: _Bound, arrays: Any, start: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The unknowns, at their priors' medians unless they are given, and the log density of every site."""

    def value(site: dict[str, Any]) -> Any:
        if not _is_unknown(site):
            return None
        if site["fn"].support.is_discrete:
            raise InputError(
                f"The site {site['name']!r} is a discrete unknown, and our samplers need a smooth density. Sum over "
                "its values in the model, as numpyro.distributions.MixtureGeneral does, or give it its data with obs=."
            )
        if site["name"].endswith("_unobserved"):
            raise InputError(
                f"obs_mask leaves unknowns without a prior in {site['name']!r}, which no chain can settle on. Put that "
                "site within numpyro.handlers.mask instead."
            )
        shape = site["fn"].shape(site["kwargs"]["sample_shape"])
        if np.shape(start.get(site["name"], 0.0)) not in ((), shape):
            raise InputError(f"The start of {site['name']!r} must be one number, or have the shape {shape}.")
        given = init_to_value(site, values=start) if site["name"] in start else init_to_median(site, num_samples=101)
        return jnp.broadcast_to(jnp.asarray(given, float), shape)

    trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), substitute_fn=value)).get_trace(arrays)
    sites = {name: site for name, site in trace.items() if site["type"] == "sample"}
    unknowns = {name: site["value"] for name, site in sites.items() if _is_unknown(site)}
    if not unknowns:
        raise InputError("The model has no unknown to estimate. Give each its prior with numpyro.sample.")
    for name in start:
        require_choice("Each name in start", name, unknowns)
    return unknowns, {name: site["fn"].log_prob(site["value"]) for name, site in sites.items()}


_compiled_start = jax.jit(_at_start, static_argnums=0)


def _is_numeric(leaf: Any) -> bool:
    return eqx.is_array(leaf) and leaf.dtype.kind in "biuf"


def _target(model: Callable[..., Any], data: tuple, start: Mapping[str, Any]) -> Target:
    """Arrays are data to the compiled code, unless the model needs their values, as `numpy.unique` does.

    A pandas Series becomes an array only if the model cannot be traced with it as it is.
    """
    plain = jax.tree.map(lambda leaf: leaf.to_numpy() if isinstance(leaf, pd.Series) else leaf, data)
    for given, is_data in itertools.product((data, plain), (_is_numeric, False)):
        arrays, others = eqx.partition(given, is_data)
        bound = _Bound(model, others, _identity(model, others))
        try:
            unknowns, densities = jax.device_get(_compiled_start(bound, arrays, start))
            break
        except _NEEDS_VALUES as error:
            reason = str(error).partition("\n")[0]
    else:
        raise InputError(
            f"JAX cannot trace the model: {reason} Use jax.numpy on the unknowns, and jnp.where in place of if."
        )
    if faulty := {name: values for name, values in densities.items() if not np.isfinite(values).all()}:
        _at_start(bound, arrays, start)  # without jit, a kernel of ours says what is wrong with its input
        name, values = next(iter(faulty.items()))
        bad = ~np.isfinite(values)
        place = f", in {bad.sum():,} of its {bad.size:,} entries, first at {np.argwhere(bad)[0]}" if values.ndim else ""
        raise InputError(
            f"The log density of the site {name!r} is {values[bad][0]} at the start{place}. Look for missing or "
            "impossible data, and for a parameter outside its range. If only the start is at fault, give start=."
        )
    return Target(bound, dataclasses.replace(bound, is_prior=True), arrays, unknowns)


def _recorded(values: Mapping[str, Any], target: Target, *, pointwise: bool) -> tuple[dict, dict]:
    """The deterministic sites, and the observed ones' log likelihoods. A factor of one number is no observation."""
    trace = handlers.trace(handlers.substitute(target.model, values)).get_trace(target.data)
    likelihoods = {
        name: site["fn"].log_prob(site["value"])
        for name, site in trace.items()
        if pointwise and site["type"] == "sample" and site["is_observed"]
        if site["fn"].batch_shape or not isinstance(site["fn"], Unit)
    }
    return {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}, likelihoods


_RECORDERS = {wanted: functools.partial(_recorded, pointwise=wanted) for wanted in (False, True)}


def _sampled(target: Target, sampling: Sampling, progress: bool | None, checkpoint: Checkpoint) -> Draws:
    if (mode := locate(target, sampling)).is_peak:
        return sample(target, mode, sampling, dict, progress, checkpoint)
    # A hierarchical density has no top, and the search for one ends in a neck from which chains would not return.
    position = target.start_position()
    if not np.isfinite(potential := float(target.gradients(position[None])[0][0])):
        raise InputError(
            "The model's gradient is not finite at the start. Look for a square root, a power or a logarithm of 0, "
            "even in the branch that jnp.where does not take. If only the start is at fault, give start=."
        )
    return nuts.sample(
        target, Mode(position, np.eye(len(position)), potential, False), sampling, dict, progress, checkpoint
    )


def _sample_model(
    model: Callable[..., Any],
    data: tuple,
    sampling: Sampling,
    start: Mapping[str, Any],
    pointwise: bool,
    checkpoint: Checkpoint,
    progress: bool | None,
) -> tuple[Draws, dict[str, np.ndarray]]:
    """The draws with their deterministic sites, and each observed site's log likelihoods."""
    target = _target(model, data, {name: np.asarray(value, float) for name, value in start.items()})
    found = _sampled(target, sampling, progress, checkpoint)
    pooled = {name: np.concatenate(each) for name, each in found.values.items()}
    deterministic, likelihoods = {}, {}
    if jax.tree.leaves(jax.eval_shape(_RECORDERS[pointwise], target.start, target)):
        recorded = map_draws(_RECORDERS[pointwise], pooled, target, "Recording", progress)
        deterministic, likelihoods = jax.tree.map(lambda each: np.stack(np.split(each, sampling.chains)), recorded)
    return found._replace(deterministic=deterministic), likelihoods


@takes_whole_floats
def fit(
    model: Callable[..., Any],
    *data: Any,
    seed: int = 0,
    start: Mapping[str, Any] | None = None,
    pointwise: bool = True,
    sampler: SamplerName = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 500,
    target_acceptance: float = 0.9,
    checkpoint: Folder = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Posterior:
    """Sample the posterior of any NumPyro model whose unknowns are continuous.

    Anything doubtful about the result raises a `vx.ResultWarning`, and stays in its `diagnostics()`. The chains start
    near the peak that is nearest the start, so they may all miss another peak. For many data sets, give
    `functools.partial(vx.fit, model)` to `vx.fit_batch`, which passes each data set as the model's one argument.

    Args:
        model: A function that calls `numpyro.sample`.
        *data: The arguments of the model. Other arrays of the same shapes reuse its compiled code.
        seed: The seed of the random numbers, which fixes the draws.
        start: Where the search for the peak begins, as values by site. A site that is left out starts at its prior's
            median.
        pointwise: Whether to keep the log likelihood of each observation at each draw, which ArviZ's `loo` needs. A
            `numpyro.factor` counts if it has a value for each observation.
        sampler: With "auto", draws come from an approximation and are corrected with the real likelihood, unless the
            No-U-Turn sampler (NUTS) proves safer. With "nuts", plain NUTS is always used. Both are exact.
        chains: The number of Markov chains.
        draws: The number of draws kept from each chain. By default the chains run until they mix, up to 1,500 draws.
        warmup: The number of iterations that NUTS discards from each chain. Below 300 it tunes only its step size,
            which is enough for a posterior that is nearly normal. An approximation is tried on four times as many.
        target_acceptance: The acceptance probability that NUTS aims for. Raise it if draws diverge.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Whether to show progress. By default it is shown only on a terminal.
        **keywords: Any further arguments of the model, by name.

    Returns:
        The posterior. Its summary has a row for each unknown and each `numpyro.deterministic` site, like `effect[0]`.

    Raises:
        InputError: The model has a discrete unknown, cannot be traced, or has no finite density at the start.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> import vivax_jax as vx
        >>> def survey(positive, tested):
        ...     prevalence = numpyro.sample("prevalence", dist.Beta(1, 1))
        ...     numpyro.sample("positive", dist.Binomial(tested, prevalence), obs=positive)
        >>> round(float(vx.fit(survey, 100, 500).summary().loc["prevalence", "median"]), 2)
        0.2
    """
    if not callable(model):
        raise InputError(f"The first argument must be a NumPyro model, which is a function; got {model!r:.200}.")
    if start is not None and not isinstance(start, Mapping):
        raise InputError(f"start must be a dictionary of values by site; got {start!r:.200}.")
    require_choice("pointwise", pointwise, (True, False))
    sampling, reader = Sampling(seed, chains, draws, warmup, target_acceptance, sampler), CodeReader()
    settings = dataclasses.asdict(sampling) | {"function": reader.read(model), "start": reader.read(start)}
    content = reader.read([data, keywords])
    if checkpoint is not None and UNKNOWN in repr([settings, content]):
        raise InputError(
            "A checkpoint must be able to tell whether the data have changed. Give them as this library's objects, "
            "DataFrames, arrays or plain values."
        )
    kept = open_batch_checkpoint(checkpoint, model, {}, {"data": [data, keywords]}, settings, "a fit of your own model")
    found, likelihoods = _sample_model(model, (data, keywords), sampling, start or {}, pointwise, kept, progress)
    posterior = assemble(
        OWN_MODEL,
        parameters={},
        quantities=storable(found.values | found.deterministic),
        headline=list(storable(found.values)),
        labels={},
        statistics=found.statistics,
        account=found.account,
        groups={"log_likelihood": by_draw(storable(jax.tree.map(without_ties, likelihoods)), {})}
        if likelihoods
        else {},
        settings=settings,
        input_hash=sha256(content),
    )
    warn_of(posterior.diagnostics()["warnings"])
    return posterior
