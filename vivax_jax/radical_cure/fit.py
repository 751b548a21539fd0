"""Fit the PvRM, step by step or jointly."""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np
from numpyro.distributions import Distribution

from vivax_jax._checks import takes_whole_floats
from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.errors import InputError, warn, warn_of
from vivax_jax.inference import Posterior
from vivax_jax.inference.chains import Draws, SamplerName, Sampling, joint_account
from vivax_jax.inference.diagnostics import has_mixed
from vivax_jax.inference.posterior import assemble
from vivax_jax.inference.priors import describe
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.inference.target import Target
from vivax_jax.io.checkpoints import Checkpoint, Folder, open_checkpoint
from vivax_jax.io.genetics import PRIOR, WEIGHTS
from vivax_jax.io.tables import Source
from vivax_jax.numerics.padding import coarse_size
from vivax_jax.radical_cure.data import Data
from vivax_jax.radical_cure.doubts import doubts, find_unidentified
from vivax_jax.radical_cure.likelihood import padded
from vivax_jax.radical_cure.model import MAX_RATE, Efficacies, Problem, Specification, array_model, prior, specify
from vivax_jax.radical_cure.parameters import CARRIAGE_DAYS, POOR_METABOLISER_FRACTION, Mechanism
from vivax_jax.radical_cure.pointwise import pointwise_group
from vivax_jax.radical_cure.stated_rates import CARRIAGE, RATES, Rate, every_rate, identity, row_name, typical
from vivax_jax.radical_cure.steps import Step, order_steps
from vivax_jax.radical_cure.trials import digest, drug_days
from vivax_jax.scenario.regimens import record

_DRAWS = (2500, 10_000)  # draws are cheap, and efficacies are reported to a tenth of a point
_CHUNK = 100
_VECTORISED_POINTS = 64
# How the steps' statistics make those of one draw of everything
_COMBINE = {
    "diverging": np.any,
    "reached_max_tree_depth": np.any,
    "acceptance_rate": np.mean,
    "step_size": np.fmin.reduce,
}


@takes_whole_floats
def fit(
    data: Data,
    *,
    seed: int = 0,
    joint: bool = False,
    efficacies: Efficacies | None = None,
    mechanism: Mechanism = "all_or_nothing",
    poor_metaboliser_fraction: float = POOR_METABOLISER_FRACTION,
    carriage_days: float | Distribution = CARRIAGE_DAYS,
    max_rate: float = MAX_RATE,
    relapse_rate: Rate = None,
    infection_rate: Rate = None,
    genetics: Source | None = None,
    pointwise: bool = False,
    sampler: SamplerName = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 500,
    target_acceptance: float = 0.99,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Estimate each regimen's efficacy against hypnozoites, and each site's rates of relapse and infection.

    This samples the posterior of the P. vivax recurrence model (PvRM) of Ciavarella et al. 2025. Anything doubtful
    about the result raises a `vx.ResultWarning`, and stays in its `diagnostics()`.

    Args:
        data: A table of recurrences or of counts by arm, a list of such tables, or the result of `read_trials`, which
            takes your own regimens and days of prophylaxis.
        seed: The seed of the random numbers, which fixes the draws.
        joint: Whether to fit everything at once. Otherwise, as in the paper, data by patient come first and then each
            study that brings a new regimen, with earlier efficacies fixed at their medians.
        efficacies: What to assume of each regimen's efficacy, by name. A number from 0 to 1 fixes it, a NumPyro `Beta`
            is its prior, and "estimate" gives it a uniform prior. That is the default, except that the published `pq_7`
            arm takes the result of the IMPROV trial: 0.977, or Beta(93.82, 2.53) in a joint fit.
        mechanism: How radical cure acts. With "all_or_nothing" the efficacy is the share of patients who lose all their
            hypnozoites. With "leaky" it is the share by which every patient's relapse rate falls.
        poor_metaboliser_fraction: The share of people with low activity of the liver enzyme CYP2D6, in whom primaquine
            fails, from 0 to 1 (c in the paper).
        carriage_days: The mean time for which a patient carries hypnozoites, in days (1/γ in the paper). A number fixes
            it, and a NumPyro distribution is its prior.
        max_rate: The upper bound of the uniform priors on the rates of relapse and infection, per day.
        relapse_rate: What is known of the relapses per day of a patient who carries hypnozoites. A number fixes it, and
            a NumPyro distribution is its prior, at every site or, in a dictionary, by site. By default its prior is
            uniform up to `max_rate`.
        infection_rate: The same for the new infections per person per day. Give 0 for a trial without reinfection.
        genetics: A file or DataFrame of Pv3Rs's results, with the columns `id`, `episode`, `C`, `L` and `I`. Those for
            first recurrences are weighed together with the times. If Pv3Rs was given a prior, the columns `prior_L`
            and `prior_I` must hold it.
        pointwise: Whether to keep the log likelihood of each patient or arm at each draw, which ArviZ's `loo` needs. It
            takes 80 MB for 1,000 patients. In a fit by steps, each row's is given the medians of earlier steps.
        sampler: With "auto", draws come from an approximation and are corrected with the real likelihood, unless the
            No-U-Turn sampler (NUTS) proves safer. With "nuts", plain NUTS is always used. Both are exact.
        chains: The number of Markov chains.
        draws: The number of draws kept from each chain. By default it is 2,500, and 10,000 if those have not mixed.
        warmup: The number of iterations that NUTS discards from each chain. An approximation is tried on four times as
            many.
        target_acceptance: The acceptance rate that NUTS aims for, between 0 and 1. It is high, because a rate that may
            be near 0 gives the posterior a narrow, curved tail.
        checkpoint: A folder that keeps the work as it goes. The same call takes it up after an interruption.
        progress: Whether to show progress. By default it is shown only on a terminal.

    Returns:
        The posterior. Its summary has the rows `efficacy[regimen]`, as fractions, and for each site
        `relapse_rate_per_year`, `infection_rate_per_year` and `relapse_share`. The last is the relapse rate over the
        sum of the two rates. A fixed rate keeps its row, which has no `ess` or `r_hat`. With genetics,
        `settings["genetics"]` counts the recurrences whose results were used and unused, and
        `settings["genetic_prior"]` is the prior that Pv3Rs is taken to have had.

    Examples:
        >>> import vivax_jax as vx
        >>> posterior = vx.radical_cure.fit(vx.radical_cure.published_arms(), seed=0)
        >>> round(float(posterior.summary().loc["efficacy[pq_3.5]", "median"]), 1)
        0.7
    """
    sampling = Sampling(seed, chains, draws, warmup, target_acceptance, sampler)
    assumed = efficacies, mechanism, poor_metaboliser_fraction, carriage_days, max_rate
    specification = specify(data, joint, *assumed, relapse_rate, infection_rate, genetics)
    if (counts := specification.genotyped) and not counts["used"]:
        warn("None of the genetics is for a first recurrence after prophylaxis, so the fit rests on the times alone.")
    posterior = fit_specified(specification, joint, sampling, progress, checkpoint, pointwise)
    warn_of(posterior.diagnostics()["warnings"])
    return posterior


def fit_specified(
    specification: Specification,
    joint: bool,
    sampling: Sampling,
    progress: bool | None,
    folder: Folder = None,
    pointwise: bool = False,
) -> Posterior:
    steps, input_hash = order_steps(specification, joint), digest(specification.trials)
    if specification.carriage_prior is not None and len(steps) > 1:
        raise InputError("The days of carriage are shared by all studies, so a prior needs --joint (joint=True).")
    settings = dataclasses.asdict(sampling) | {"joint": joint} | settings_of(specification, steps)
    courses = [record(course, with_drug=False) for course in specification.trials.regimens.values()]
    checkpoint = open_checkpoint(
        folder, "a radical cure fit", input_hash + _further_hash(specification), settings | {"regimens": courses}
    )
    if specification.genotyped:  # only now, since an earlier release's checkpoint lacks it
        settings[PRIOR] = specification.table[PRIOR].iloc[0]
    sampling = sampling.resuming(checkpoint)
    for draws in _DRAWS if sampling.draws is None else (sampling.draws,):
        own = dataclasses.replace(sampling, draws=draws)
        found, medians, unidentified = _sample_steps(
            specification, steps, own, progress, checkpoint.within(f"draws_{draws}")
        )
        quantities, labels = _quantities(specification, steps, found)
        if all(map(has_mixed, quantities.values())):
            break
    groups = {}
    if pointwise:
        by_step = [(step, medians, each.values) for step, each in zip(steps, found, strict=True)]
        groups["log_likelihood"] = pointwise_group(specification, by_step)
    if CARRIAGE in quantities:
        settings[CARRIAGE] = float(np.median(quantities[CARRIAGE]))
        assumptions = specification.assumptions._replace(carriage_days=settings[CARRIAGE])
        specification = dataclasses.replace(specification, assumptions=assumptions)
    return assemble(
        "radical_cure",
        parameters={},
        quantities=quantities,
        headline=[name for name, draws in quantities.items() if np.ptp(draws, axis=(0, 1)).any()][:1],
        labels={name: ("regimen" if name == "efficacy" else "site", labels[name]) for name in labels},
        statistics={
            name: _COMBINE.get(name, np.sum)([each.statistics[name] for each in found], axis=0)  # type: ignore[operator]
            for name in found[0].statistics
        },
        account=joint_account([each.account for each in found]),
        groups=groups,
        settings=settings | {"sampler": sampling.sampler},
        input_hash=input_hash,
        warnings=doubts(specification, steps, quantities, labels, unidentified),
    )


def _further_hash(specification: Specification) -> str:
    """Of the genetics and the stated rates, so that a checkpoint made with them is not taken up without. Else empty."""
    table, carriage = specification.table, specification.carriage_prior
    further = identity({**specification.rates, **({} if carriage is None else {CARRIAGE: carriage})})
    further += table[WEIGHTS].to_numpy().tolist() if specification.genotyped else []
    return hashlib.sha256(repr(further).encode()).hexdigest() if further else ""


def target_of(problem: Problem, rows: int, sites: int, regimens: int) -> Target:
    max_rates = np.full(sites, problem.max_rates[0])
    beta = np.pad(problem.beta, [(0, regimens - len(problem.beta)), (0, 0)], constant_values=1.0)
    start = {"relapse_rate": 0.2 * max_rates, "infection_rate": 0.03 * max_rates, "efficacy": np.full(regimens, 0.7)}
    if problem.plan is not None:
        start = {"efficacy": start["efficacy"]} | {
            name: start[name][: each.shape()[0]] if name in RATES else np.array(typical(each))
            for name, each in problem.plan.priors.items()
        }
    data = problem._replace(layout=padded(problem.layout, rows), beta=beta, max_rates=max_rates)
    return Target(array_model, prior, data, start, _VECTORISED_POINTS)


def _sample_steps(
    specification: Specification,
    steps: Sequence[Step],
    sampling: Sampling,
    progress: bool | None,
    checkpoint: Checkpoint,
) -> tuple[list[Draws], dict[str, float], list[str]]:
    """Each step's draws, the median efficacies, and the parameters not identified. Steps are padded to compile once."""
    sites, regimens = max(len(step.sites) for step in steps), max(1, *(len(step.regimens) for step in steps))
    rows = coarse_size(max(specification.table["site"].isin(step.sites).sum() for step in steps))
    found, unidentified = [], []
    medians: dict[str, float] = {}
    for number, step in enumerate(steps):
        target = target_of(specification.problem(step.sites, step.regimens, medians), rows, sites, regimens)
        # With one seed the steps' draws would be correlated.
        own = dataclasses.replace(
            sampling, seed=int(np.random.SeedSequence([sampling.seed, number]).generate_state(1)[0])
        )
        stage = checkpoint.within(f"step_{number}")
        found.append(sample(target, locate(target, own), own, dict, progress, stage, nuts_chunk=_CHUNK))
        if (plan := target.data.plan) is not None:
            found[-1] = found[-1]._replace(values=every_rate(plan, found[-1].values, np))
        middle = {name: np.median(values, axis=(0, 1)) for name, values in found[-1].values.items()}
        medians |= dict(zip(step.regimens, middle["efficacy"], strict=False))
        unidentified += find_unidentified(specification, step, target.data, middle)
    return found, medians, unidentified


def _quantities(
    specification: Specification, steps: Sequence[Step], found: Sequence[Draws]
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """The summary's vectors and their labels, gathered from the steps in the data's order."""

    def gather(name: str, order: Sequence[str]) -> np.ndarray:
        columns = {
            label: draws.values[name][..., at]
            for step, draws in zip(steps, found, strict=True)
            for at, label in enumerate(step.regimens if name == "efficacy" else step.sites)
        }
        return np.stack([columns[label] for label in order], axis=-1)

    sites, estimated = specification.trials.sites, specification.estimated
    relapse, infection = (gather(name, sites) * DAYS_PER_YEAR for name in RATES)
    quantities = {"efficacy": gather("efficacy", estimated)} if estimated else {}
    quantities |= {
        "relapse_rate_per_year": relapse,
        "infection_rate_per_year": infection,
        "relapse_share": relapse / np.maximum(relapse + infection, 1e-300),
    }
    labels = {name: estimated if name == "efficacy" else sites for name in quantities}
    return quantities | {name: draws for name, draws in found[0].values.items() if name == CARRIAGE}, labels


def settings_of(specification: Specification, steps: Sequence[Step]) -> dict[str, object]:
    trials, assumptions = specification.trials, specification.assumptions
    rates = {row_name(*key): value for key, value in specification.rates.items()}
    priors = {f"{name}[{site}]": each for (name, site), each in specification.rates.items()}
    priors[CARRIAGE] = specification.carriage_prior
    further = {
        "fixed_rates": {name: value * DAYS_PER_YEAR for name, value in rates.items() if isinstance(value, float)},
        "rate_priors": {name: describe(each) for name, each in priors.items() if isinstance(each, Distribution)},
        "genetics": specification.genotyped,
    }
    # Only if they are used, since an earlier release's checkpoint has none of them.
    return {name: value for name, value in further.items() if value} | {
        "steps": [step._asdict() for step in steps],
        "fixed_efficacies": specification.fixed,
        "efficacy_priors": specification.priors,
        "mechanism": "leaky" if assumptions.leaky else "all_or_nothing",
        "poor_metaboliser_fraction": assumptions.poor_metaboliser_fraction,
        "carriage_days": assumptions.carriage_days,
        "max_rate": specification.max_rate,
        "prophylaxis_days": drug_days(trials),
        "regimens": [record(course) for course in trials.regimens.values()],
        "exclusions": trials.exclusions().sum().to_dict(),
    }
