"""What the data leave open: parameters that they cannot identify, and posteriors at odds with their priors."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Array

from vivax_jax._units import DAYS_PER_YEAR
from vivax_jax.inference import Posterior
from vivax_jax.inference.draws import interval
from vivax_jax.inference.prior_check import USUAL_CAUSE, Departure, prior_doubts
from vivax_jax.io.recurrence_slips import said_by
from vivax_jax.parallel.mapping import for_one
from vivax_jax.radical_cure import survival
from vivax_jax.radical_cure.given_draws import require_fit
from vivax_jax.radical_cure.likelihood import curves
from vivax_jax.radical_cure.model import Problem, Specification, warn_of_options
from vivax_jax.radical_cure.stated_rates import CARRIAGE, RATES, row_name
from vivax_jax.radical_cure.steps import Step
from vivax_jax.radical_cure.table_checks import table_doubts, table_slips
from vivax_jax.radical_cure.trials import drug_days

# As shares of a prior's range. Rates are often truly small, and only their upper bound is arbitrary.
_EFFICACY_MARGIN, _LOW_RATE, _HIGH_RATE = 0.02, 0.001, 0.9
_MOST_NEAR_BOUND, _MOST_NEAR_RATE_BOUND = 0.2, 0.025
_VAGUE = 0.6  # an interval this wide; the uniform prior's is 0.95
_VAGUE_RATIO = 10
_MANY_EXCLUDED = 0.1
_FLAT = 1e-9
_MOST_WEEKS = 60  # a follow-up that ends by this day may have been given in weeks


def _slopes(values: Mapping[str, Array], problem: Problem) -> dict[str, Array]:
    layout = problem.layout
    return jax.jacfwd(lambda at: survival.log_free(curves(at, layout, problem.assumptions), layout.end))(values)


def find_unidentified(
    specification: Specification, step: Step, problem: Problem, point: Mapping[str, np.ndarray]
) -> list[str]:
    """The parameters, without an informative prior, that can move without changing any row's probability."""
    slopes = for_one(_slopes, point, problem)
    free = [(name, site) for name in RATES for site in step.sites if (name, site) not in specification.rates]
    columns = {row_name(name, site): slopes[name][:, step.sites.index(site)] for name, site in free}
    for at, name in enumerate(step.regimens):
        if specification.priors.get(name, (1, 1)) == (1, 1):
            columns[f"efficacy[{name}]"] = slopes["efficacy"][:, at]
    if not columns:
        return []
    matrix = np.column_stack(list(columns.values()))[problem.layout.recurred + problem.layout.free > 0]
    matrix = np.vstack([matrix, np.zeros((len(columns), len(columns)))])  # so that every direction is returned
    lengths = np.linalg.norm(matrix, axis=0)
    _, strengths, directions = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), full_matrices=False)
    unidentified = np.linalg.norm(directions[strengths < _FLAT], axis=0) > 1e-4
    return [name for name, is_unidentified in zip(columns, unidentified, strict=True) if is_unidentified]


def _scaled(quantities: Mapping[str, np.ndarray], labels: Mapping[str, list], max_rate: float) -> dict[str, np.ndarray]:
    """Each parameter's draws, as a share of its prior's range."""
    limits = {"efficacy": 1.0} | {f"{name}_per_year": max_rate * DAYS_PER_YEAR for name in RATES}
    return {
        f"{name}[{label}]": quantities[name][..., at].ravel() / limit
        for name, limit in limits.items()
        for at, label in enumerate(labels.get(name, []))
    }


def _near_bounds(scaled: Mapping[str, np.ndarray]) -> pd.DataFrame:
    masses = {}
    for name, draws in scaled.items():
        low, high = (_EFFICACY_MARGIN, 1 - _EFFICACY_MARGIN) if name.startswith("efficacy") else (_LOW_RATE, _HIGH_RATE)
        masses[name] = {"near_lower": np.mean(draws < low), "near_upper": np.mean(draws > high)}
    return pd.DataFrame.from_dict(masses, orient="index", columns=["near_lower", "near_upper"]).rename_axis("quantity")


def mass_near_bounds(posterior: Posterior) -> pd.DataFrame:
    """Measure how much of each parameter's posterior lies near a bound of its prior.

    An efficacy is near a bound if it is within 0.02 of 0 or 1. A rate is near one if it is below 0.1% or above 90% of
    the fit's `max_rate`. A rate that was fixed or given a prior has no such bounds, and no row.

    Args:
        posterior: The result of `vx.radical_cure.fit`.

    Returns:
        A table with a row for each parameter, and the shares of its draws that are `near_lower` and `near_upper`.
    """
    require_fit(posterior)
    draws, settings = (
        posterior.tree["posterior"].to_dataset().drop_vars("carriage_days", errors="ignore"),
        posterior.settings,
    )
    stated = [
        *settings.get("fixed_rates", ()),
        *(name.replace("[", "_per_year[", 1) for name in settings.get("rate_priors", ())),
    ]
    arrays = {str(name): values.to_numpy() for name, values in draws.items()}
    labels = {str(name): values[values.dims[2]].to_numpy().tolist() for name, values in draws.items()}
    return _near_bounds(_scaled(arrays, labels, settings["max_rate"])).drop(stated, errors="ignore")


def doubts(
    specification: Specification,
    steps: Sequence[Step],
    quantities: Mapping[str, np.ndarray],
    labels: Mapping[str, list],
    unidentified: list[str],
) -> list[str]:
    """In plain words, with the likeliest causes first. `unidentified` are the parameters from `find_unidentified`."""
    found = _beyond_priors(specification, quantities, labels) + table_doubts(specification, steps, quantities, labels)
    if unidentified:
        found.append(
            f"The data cannot identify {', '.join(unidentified)}: other values fit exactly as well, so the estimates "
            f"reflect the priors. {_ways_to_identify(specification, steps, unidentified)}"
        )
    scaled = _scaled(quantities, labels, specification.max_rate)
    passed_over = {*unidentified, *(row_name(*key) for key in specification.rates)}
    scaled = {name: draws for name, draws in scaled.items() if name not in passed_over}
    found += _vague(specification, scaled) + _on_bounds(specification, _near_bounds(scaled))
    return found + _many_excluded(specification)


def _beyond_priors(
    specification: Specification, quantities: Mapping[str, np.ndarray], labels: Mapping[str, list]
) -> list[str]:
    """For the informative priors. `_on_bounds` judges the uniform ones."""
    rates = {row_name(*key): each for key, each in specification.rates.items() if isinstance(each, dist.Distribution)}
    priors = {
        f"efficacy[{name}]": dist.Beta(*np.array(shapes)) for name, shapes in specification.priors.items()
    } | rates
    if specification.carriage_prior is not None:
        priors[CARRIAGE] = specification.carriage_prior
    rows = {f"{name}[{label}]": quantities[name][..., at] for name in labels for at, label in enumerate(labels[name])}

    def cause(departure: Departure) -> str | None:
        if said_by(warn_of_options, specification) or table_slips(specification):  # a slip explains it
            return None
        if departure.name.startswith("efficacy"):
            return (
                "The dose, adherence or parasite most likely differs from those behind the prior, which pulls the "
                "estimate. Compare with a fit without it, by --efficacy NAME=estimate (efficacies)."
            )
        return USUAL_CAUSE

    return prior_doubts({**quantities, **rows}, priors, cause, scales=dict.fromkeys(rates, DAYS_PER_YEAR))


def _rows_of(specification: Specification, name: str) -> pd.DataFrame:
    """The rows that are kept, of the site or regimen of a row of the summary."""
    table, (quantity, _, label) = specification.table, name.partition("[")
    return table[table["kept"] & (table["regimen" if quantity == "efficacy" else "site"] == label[:-1])]


def _sites_with_controls(specification: Specification) -> set[str]:
    table = specification.table
    controls = [name for name, course in specification.trials.regimens.items() if course.pathway == "none"]
    return set(table.loc[table["kept"] & table["regimen"].isin(controls), "site"])


def _ways_to_identify(specification: Specification, steps: Sequence[Step], unidentified: Sequence[str]) -> str:
    """Only what these tables lack."""
    rows = {name: _rows_of(specification, name) for name in unidentified}
    advice = []
    if unseen := [name for name in unidentified if rows[name].empty]:
        advice.append(
            f"Nobody who bears on {', '.join(unseen)} was followed beyond prophylaxis; that needs later days."
        )
    if len(unseen) == len(unidentified):
        return advice[0]
    table = pd.concat([own for own in rows.values() if len(own)])
    regimens = [name for name in specification.estimated if f"efficacy[{name}]" in set(unidentified) - set(unseen)]
    ways = []
    if counted := table.loc[table["by_arm"], "site"].unique().tolist():
        advice.append(f"The counts of {', '.join(counted)} are too few to tell relapses from new infections.")
        ways.append("give times by patient")
    if uncontrolled := sorted(set(table["site"]) - _sites_with_controls(specification)):
        ways.append(f"add an arm without radical cure at {', '.join(uncontrolled)}")
    own_sites = {name: set(step.sites) for step in steps for name in step.regimens}
    if any(set(rows[f"efficacy[{name}]"]["site"]) - own_sites[name] for name in regimens):
        ways.append("let every study inform every efficacy with --joint (joint=True)")
    if any(name.startswith("infection_rate") for name in unidentified):
        ways.append(
            "state the rate of new infections, which is 0 if nobody could be reinfected, with "
            "--infection-rate-per-year (infection_rate)"
        )
    if regimens:
        ways.append(f"fix the efficacy of {' or '.join(regimens)}, if it is known, with --efficacy (efficacies)")
    ways = ways or ["add patients who were followed for other lengths of time"]
    return " ".join([*advice, f"To identify them, {'; or '.join(ways)}."])


def _many_excluded(specification: Specification) -> list[str]:
    table = specification.table
    lost = table["recurred"] * ~table["kept"]
    if lost.sum() <= _MANY_EXCLUDED * table["recurred"].sum():
        return []
    most = table.loc[lost.groupby([table["drug"], table["regimen"]]).transform("sum").where(lost > 0).idxmax()]
    by_regimen = most["prophylaxis_days"] > drug_days(specification.trials)[most["drug"]]
    name = most["regimen" if by_regimen else "drug"]
    unit = (
        "Check that times are in days. " if table.loc[table["site"] == most["site"], "day"].max() <= _MOST_WEEKS else ""
    )
    return [
        f"{lost.sum():,} of {table['recurred'].sum():,} recurrences fell during prophylaxis and were left out. {unit}"
        f"If {name} protects for less than {most['prophylaxis_days']:g} days there, say so with --prophylaxis "
        f"{name}=DAYS (prophylaxis_days in read_trials)."
    ]


def _vague(specification: Specification, scaled: Mapping[str, np.ndarray]) -> list[str]:
    controlled = _sites_with_controls(specification)
    uncontrolled = [f"relapse_rate_per_year[{site}]" for site in specification.trials.sites if site not in controlled]
    found = []
    for name, draws in scaled.items():
        _, lower, upper = interval(draws)
        if name in uncontrolled and upper > _VAGUE_RATIO * lower:
            found.append(
                f"The data barely identify {name}, since that site has no arm without radical cure. "
                "Do not report it, or that site's relapse_share."
            )
        elif upper - lower > _VAGUE:
            rows = _rows_of(specification, name)
            needs = ["more patients", *(["times by patient"] if rows["by_arm"].any() else [])]
            if not set(rows["site"]) & controlled:
                needs.append("an arm without radical cure at the same site")
            found.append(
                f"The data barely identify {name}: its interval covers {upper - lower:.0%} of the prior's range. "
                f"Its median says little; it needs {' or '.join(needs)}."
            )
    return found


def _on_bounds(specification: Specification, masses: pd.DataFrame) -> list[str]:
    found = []
    informed = [f"efficacy[{name}]" for name in specification.priors]
    for name, low, high in masses.drop(informed, errors="ignore").itertuples():
        is_efficacy = name.startswith("efficacy")
        if high > _MOST_NEAR_RATE_BOUND and not is_efficacy:
            last_day = _rows_of(specification, name)["day"].max()
            unit = f" Follow-up there ends on day {last_day:g}: if that is weeks, give it in days."
            found.append(
                f"{high:.0%} of the posterior of {name} is near the prior's bound of "
                f"{specification.max_rate * DAYS_PER_YEAR:g} a year, which cuts it off. See whether the results "
                "change with a higher --max-rate-per-year (max_rate)." + (unit if last_day <= _MOST_WEEKS else "")
            )
        elif max(low, high) > _MOST_NEAR_BOUND:
            found.append(
                f"{max(low, high):.0%} of the posterior of {name} is near its bound of {int(high > low)}. "
                "The data do not rule that value out, so report the interval and not the median alone."
            )
    return found
