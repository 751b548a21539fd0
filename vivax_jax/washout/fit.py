"""Sample a washout model's posterior."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import Distribution

from vivax_jax._checks import takes_whole_floats
from vivax_jax.errors import warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import SamplerName, Sampling
from vivax_jax.inference.fingerprint import fingerprint
from vivax_jax.inference.multistart import distinct_peaks
from vivax_jax.inference.optimise import Minimum
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.prior_check import USUAL_CAUSE, Departure, prior_doubts
from vivax_jax.inference.priors import Priors, describe, replace_priors, value_within
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.inference.target import Target
from vivax_jax.io.checkpoints import Folder, open_checkpoint
from vivax_jax.io.recurrences import Recurrences
from vivax_jax.io.results import log_likelihood_group
from vivax_jax.parallel.mapping import map_draws
from vivax_jax.washout.data import Visits
from vivax_jax.washout.estimation import STARTS, precision, search
from vivax_jax.washout.likelihood import log_likelihoods
from vivax_jax.washout.model import RATE_NAMES, SCALES, Arrays, Specification, specify
from vivax_jax.washout.parameters import Rates, varies_by
from vivax_jax.washout.table_checks import posterior_doubts, table_slips

_SECOND_PEAK_WITHIN, _START_WITHIN = 3.0, 10.0  # of the highest peak, in log-likelihood
_MOST_PEAKS = 8
# Where to start a parameter whose estimate is on a bound or not identified
_TYPICAL = {
    "washout_log_mean": 3.0,
    "washout_log_sd": 0.3,
    "infection_rate": 1e-3,
    "relapse_rate": 0.03,
    "relapse_log_sd": 1.0,
    "relapse_decay": 0.01,
}


def _default_priors(specification: Specification) -> dict[str, Distribution]:
    priors = {
        "washout_log_mean": dist.Normal(_TYPICAL["washout_log_mean"], 1.0),
        "washout_log_sd": dist.LogNormal(np.log(_TYPICAL["washout_log_sd"]), 0.75),
        "infection_rate": dist.LogNormal(np.log(_TYPICAL["infection_rate"]), 1.5),
        "relapse_rate": dist.LogNormal(np.log(_TYPICAL["relapse_rate"]), 2.0),
        "relapse_log_sd": dist.HalfNormal(3.0),
        "relapse_decay": dist.HalfNormal(0.05),
    }
    return {name: priors[name].expand(_shape(specification, name)) for name in specification.estimated}


def _shape(specification: Specification, name: str) -> tuple[int, ...]:
    labels = specification.labels[name]
    return () if labels == [None] else (len(labels),)


class _Data(NamedTuple):
    arrays: Arrays
    priors: Priors
    fixed: dict[str, Any]


def _prior(data: _Data) -> dict[str, Array]:
    return data.priors.sample()


def _pointwise(values: dict[str, Array], data: _Data) -> Array:
    flat = jnp.concatenate([jnp.ravel((data.fixed | values)[name]) for name in SCALES])
    return log_likelihoods(Rates(*flat[data.arrays.coordinates]), data.arrays.layout, data.arrays.scores)


def _model(data: _Data) -> None:
    numpyro.factor("recurrences", _pointwise(_prior(data), data).sum())


@takes_whole_floats
def fit(
    recurrences: Recurrences,
    *,
    model: int = 4,
    episodes: int | None = 2,
    relapse_by_site: bool = False,
    infection_by_site: bool = True,
    risk_groups: int = 10,
    window_days: float = 1.0,
    visits: Visits = None,
    priors: Mapping[str, Distribution] | None = None,
    seed: int = 0,
    sampler: SamplerName = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 300,
    target_acceptance: float = 0.9,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of one of the four washout models of Stadler et al. 2022.

    The likelihood can have several peaks, so the fit first searches for them as `maximum_likelihood` does. The default
    sampler covers all the highest peaks, whereas NUTS starts from the highest alone. Anything doubtful about the table
    or the result raises a `vx.ResultWarning`, and stays in the result's `diagnostics()`.

    Args:
        recurrences: The trial's table, from `read_recurrences`.
        model: The number of the model. The relapse rate is constant in model 1, decays with time in model 2, differs
            between patients in model 3, and does both in model 4.
        episodes: The number of intervals to keep for each patient, counted from the first. None keeps them all.
        relapse_by_site: Whether each site that has patients without radical cure gets relapse parameters of its own.
        infection_by_site: Whether each site gets its own rate of new infections.
        risk_groups: The number of equally large groups of patients that stand for the log-normal distribution of
            relapse rates in models 3 and 4.
        window_days: The longest time, in days, between the start of a recurrence and its detection.
        visits: The days of the scheduled visits, counted from the latest treatment, as one list or as a dictionary of
            lists by site. A recurrence is then taken to have begun after the last visit before its recorded time. Give
            either this or `window_days`.
        priors: NumPyro distributions to use in place of the weakly informative defaults, by the names and in the units
            of `Parameters`. One distribution serves every drug or site, and a vector of them takes the drugs or sites
            in sorted order.
        seed: The seed of the random numbers. The same seed gives the same draws.
        sampler: The way to draw from the posterior. "auto" proposes draws from an approximation, called the surrogate,
            and accepts or rejects each by the real likelihood. If no surrogate is good enough, it falls back to the
            No-U-Turn Sampler (NUTS). "nuts" always uses NUTS. Both draw from the exact posterior.
        chains: The number of Markov chains, from 1 to 256.
        draws: The number of draws to keep from each chain. By default the chains run until every quantity has an R-hat
            of at most 1.01 and 400 effective draws, or until each has 1,500 draws.
        warmup: The number of iterations that NUTS discards from the start of each chain. A surrogate is instead tried
            on four times as many points, and on at least 300.
        target_acceptance: The acceptance probability that NUTS aims for, between 0 and 1. Raise it if draws diverge.
        checkpoint: A folder in which to keep the work as it is done. After an interruption, the same call goes on from
            there.
        progress: Whether to show progress bars. By default they appear only on a terminal.

    Returns:
        A `vx.Posterior`, whose summary has the same rows as that of `maximum_likelihood`.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.02)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> recurrences = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=180, seed=0))
        >>> posterior = vx.washout.fit(recurrences, model=1, seed=0)
        >>> print(posterior.summary().loc["relapse_rate", "median"].round(2))
        0.02
    """
    sampling = Sampling(seed, chains, draws, warmup, target_acceptance, sampler)
    specification = specify(
        recurrences,
        model=model,
        episodes=episodes,
        relapse_by_site=relapse_by_site,
        infection_by_site=infection_by_site,
        risk_groups=risk_groups,
        window_days=window_days,
        visits=visits,
    )
    chosen = replace_priors(_default_priors(specification), priors)
    described = {"priors": {name: describe(each) for name, each in chosen.items()}}
    settings = specification.settings | dataclasses.asdict(sampling) | described
    kept = open_checkpoint(
        checkpoint, "a washout fit", recurrences._digest, settings | {"priors": checkpoint and fingerprint(chosen)}
    )
    sampling, searches = sampling.resuming(kept), search(specification, STARTS, seed, progress)
    starts, doubts = _starts_at_peaks(specification, searches)

    def report(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        rate = np.log(values["relapse_rate"]) if model > 2 else values["relapse_rate"]
        return dict((RATE_NAMES[model], rate) if name == "relapse_rate" else (name, values[name]) for name in chosen)

    fixed = {name: np.zeros(_shape(specification, name)) for name in SCALES if name not in chosen}
    first, *others = ({name: value_within(each, start[name]) for name, each in chosen.items()} for start in starts)
    target = Target(_model, _prior, _Data(specification.arrays, chosen, fixed), first)
    found = sample(target, locate(target, sampling), sampling, report, progress, kept, other_starts=others)
    if found.account["sampler"] == "nuts":  # a surrogate covers every peak
        doubts += _second_peak(searches)
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in found.values.items()}
    by_patient = map_draws(_pointwise, flat, target.data, "Likelihood of each patient", progress)
    by_patient = by_patient.reshape(chains, -1, by_patient.shape[1])[..., : len(specification.trial.ids)]
    reported = report(found.values)
    posterior = assemble(
        f"washout model {model}",
        parameters=found.values,
        quantities=reported,
        headline=list(reported),
        labels=_dimensions(specification),
        statistics=found.statistics,
        account=found.account,
        groups={"log_likelihood": log_likelihood_group("recurrences", "patient", specification.trial.ids, by_patient)},
        settings=settings | {"sampler": sampling.sampler},
        input_hash=recurrences._digest,
        warnings=_doubts_of_draws(specification, found.values, chosen, set(priors or ())) + doubts,
    )
    warn_of(posterior.diagnostics()["warnings"])
    return posterior


def _doubts_of_draws(
    specification: Specification, draws: Mapping[str, np.ndarray], priors: Priors, own: Collection[str]
) -> list[str]:
    """Against the priors, of which some are the user's `own`, and then against the table."""
    of_table = posterior_doubts(specification, draws)

    def cause(departure: Departure) -> str | None:
        # A slip explains any departure, and the defaults are so wide that any other finding explains one from them.
        if of_table and (departure.name not in own or table_slips(specification)):
            return None
        if departure.name in own:
            return USUAL_CAUSE
        return (
            "That default prior spans the usual trials, so check that the times are in days from each treatment. If "
            "they are, the prior pulls the estimate: give a wider one (priors=), or use maximum likelihood."
        )

    return prior_doubts(draws, priors, cause, labels=specification.labels) + of_table


def _dimensions(specification: Specification) -> dict[str, tuple[str, list[Any]]]:
    dimensions = {
        name: ("relapse_site" if name.startswith("relapse") else varies_by(name), labels)
        for name, labels in specification.labels.items()
        if labels != [None]
    }
    if "relapse_rate" in dimensions:
        dimensions[RATE_NAMES[specification.model]] = dimensions["relapse_rate"]
    return dimensions


def _starts_at_peaks(specification: Specification, found: Minimum) -> tuple[list[dict[str, Any]], list[str]]:
    """A start at each of the likelihood's highest peaks, the highest first, and what that one gives cause to doubt."""
    local, names = precision(specification, found), np.array([name for name, _ in specification.slots])
    box = specification.problem().box

    def start(position: np.ndarray, is_usable: np.ndarray) -> dict[str, Any]:
        slots = zip(names, position, is_usable, strict=True)
        values = np.array([SCALES[name].value(np, at) if usable else _TYPICAL[name] for name, at, usable in slots])
        return {name: values[names == name].reshape(_shape(specification, name)) for name in specification.estimated}

    highest, *others = np.asarray(found.position)[distinct_peaks(found, _START_WITHIN)[:_MOST_PEAKS]]
    starts = [start(highest, np.isfinite(local.standard_errors))]
    starts += [start(each, (box.lower < each) & (each < box.upper) & ~local.unidentified) for each in others]
    if unidentified := [name for name, (at, _) in specification.quantities().items() if local.unidentified[at]]:
        return starts, [
            f"The data cannot identify {', '.join(unidentified)}, so the priors decide them. Try other priors."
        ]
    return starts, []


def _second_peak(found: Minimum) -> list[str]:
    return [
        f"The likelihood has a second peak only {found.value[peak] - found.value[0]:.2f} lower in logarithm, "
        "which the chains may not visit. See the table of searches from maximum_likelihood."
        for peak in distinct_peaks(found, _SECOND_PEAK_WITHIN)[1:2]
    ]
