"""What a fit of a washout model assumes."""

from vivax_jax.io.assumptions import Assumption, main, minor
from vivax_jax.io.results import Result


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    if settings["visits"] is not None:
        onset = minor("Onset", "A recurrence began at some time since the last scheduled visit.")
    elif settings["window_days"] > 1:
        onset = minor(
            "Onset", "A recurrence began in the {days:g} days before it was found.", days=settings["window_days"]
        )
    else:
        onset = main(
            "Onset",
            "A recurrence began on the day that it was found, so any wait for a scheduled visit counts as protection.",
            "Give --visits or --window-days (visits=, window_days=) if there were such visits.",
        )
    where = "differs by site" if settings["infection_by_site"] else "is the same at every site"
    episodes = "all" if settings["episodes"] is None else f"at most the first {settings['episodes']}"
    return [
        main(
            "Radical cure",
            "It is taken to be perfect, and later infections leave no new hypnozoites. So a relapse share of 0 after "
            "it is an assumption, not a finding.",
        ),
        onset,
        minor("New infections", f"They arrive at a constant rate, which {where}, and is the same for all at a site."),
        minor("Treatment", "Each restarts the washout and any decay of the relapse rate. Any risk group is lifelong."),
        minor("Censoring", "Whether a patient is censored does not depend on the patient's risk."),
        minor("Episodes", "Of each patient's intervals, {episodes} are fitted.", episodes=episodes),
    ]


def of_simulated_year() -> list[Assumption]:
    return [
        main(
            "Simulated year",
            "It carries the fitted intervals on for a year, and has no uncertainty: set it beside observed_per_year, "
            "the table's own recurrences a person-year.",
        ),
        minor(
            "Simulated treatment",
            "Every recurrence is found and treated as at enrolment, and radical cure reaches everyone in its arm.",
        ),
    ]
