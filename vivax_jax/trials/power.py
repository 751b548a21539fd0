"""The power of a two-arm trial of radical cure."""

import itertools
from collections.abc import Sequence

from vivax_jax._checks import takes_whole_floats
from vivax_jax.io.results import Tables
from vivax_jax.scenario.regimens import Regimen
from vivax_jax.trials.design import MOST_PATIENTS, Test, check_design, listed_counts
from vivax_jax.trials.truth import Place, Truth


@takes_whole_floats
def power(
    truth: Truth,
    regimens: Sequence[str | Regimen],
    *,
    patients: int | Sequence[int],
    days: int | Sequence[int] = 180,
    test: Test = "proportions",
    margin: float | None = None,
    alpha: float = 0.05,
    allocation: float = 1.0,
    loss: float | Sequence[float] = 0.0,
    site: str | None = None,
    drug: str | None = None,
    prophylaxis_days: float | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    progress: bool | None = None,
) -> Tables:
    """Find the chance that a trial shows a difference in first recurrences, by simulating it many times.

    Everyone enrolled is eligible and adherent, and poor metabolisers are among them.

    Args:
        truth: The `Parameters` of `vx.radical_cure` or `vx.washout`, or a fit of either. With a posterior, each
            simulated trial takes its own draw, and the power is an assurance.
        regimens: The two arms, with the control first. Each is a `Regimen`, a key such as "none" or "tq_5", or the name
            of a regimen in the fit. A key takes the truth's efficacy if it has one, and otherwise the published one.
        patients: The number of patients in the control arm, or several numbers to try.
        days: The days of follow-up, as one whole number or several.
        test: The analysis. "proportions" is the pooled z test of the shares with a recurrence by the last day or, with
            losses, the z test of the Kaplan-Meier risks. "log_rank" is the test of times to first recurrence.
        margin: For a trial of non-inferiority, the excess risk of a recurrence that must be ruled out, such as 0.1. The
            upper one-sided limit of that excess, at half of `alpha`, must be below it, whichever the `test`.
        alpha: The two-sided level of the test.
        allocation: The number of patients on the treatment for each one in the control arm.
        loss: The share of patients who would be lost by the last day, at a constant rate and alike in both arms. Give
            one share, or one for each length of follow-up.
        site: The site whose rates hold. It is needed only if the truth has several.
        drug: The blood-stage drug of both arms. For the PvRM it is chloroquine by default, and a washout model needs it
            only if it has several. There is a warning if tafenoquine's efficacy is used with another drug.
        prophylaxis_days: For the PvRM, the days for which the blood-stage drug protects, in place of the `drug`'s.
        replicates: The number of trials to simulate for each design.
        seed: The seed of the random numbers. Every design uses the same ones.
        progress: Whether to show a progress bar. By default it appears only on a terminal.

    Returns:
        Tables whose summary has a row for each number of `patients` and length of follow-up in `days`, in the order
        given. It has the `power` and its Monte Carlo `standard_error`. Without a margin, `wrong_direction` is the part
        of the power that favours the control. `efficacy_by_risk_ratio` and `efficacy_by_hazard_ratio` are what a large
        trial would report, and `true_efficacy` is the share of the control's hypnozoite carriage that the treatment
        removes. That comes from each arm's effect on hypnozoites, `effect_control` and `effect_treatment`.
        `table("assumptions")` says in words what was assumed.

    Examples:
        >>> import vivax_jax as vx
        >>> truth = vx.radical_cure.Parameters(relapse_rate=1 / 41, infection_rate=1 / 365)
        >>> result = vx.trials.power(truth, ["none", "tq_5"], patients=[15, 30], days=180, seed=0)
        >>> result.summary()[["patients", "power", "efficacy_by_risk_ratio", "true_efficacy"]].round(1)
           patients  power  efficacy_by_risk_ratio  true_efficacy
        0        15    0.7                     0.4            0.6
        1        30    0.9                     0.4            0.6
    """
    sizes = listed_counts("patients", patients, 2, MOST_PATIENTS)
    place = Place(site, drug, prophylaxis_days)
    design = check_design(
        truth, regimens, place, days, loss, test, margin, alpha, allocation, replicates, seed, progress
    )
    pairs = itertools.product(sizes, range(len(design.days)))
    return design.result("trial power", {"summary": design.simulate(*zip(*pairs, strict=True))})
