"""What a fit to a cohort assumes."""

from vivax_jax.io.assumptions import Assumption, main, minor
from vivax_jax.io.results import Result


def listed(result: Result) -> list[Assumption]:
    settings = result.settings
    fixed, named = settings["fixed"], settings["fixed"].keys() | settings["priors"].keys()
    exposure = main(
        "Exposure",
        "Everyone is bitten at the same rate. If people differ, the fit overstates dormancy and sporozoites a bite.",
        "Give --exposure-shape (exposure_shape=) to allow for that.",
    )
    if "exposure_shape" in named:
        exposure = minor("Exposure", "People's bite rates differ, and follow a Gamma distribution.")
    batches = "negative binomial" if "batch_shape" in named else "geometric"
    youngest, oldest = settings["age_range"]
    records = [
        exposure,
        main("Enrolment", "People enter the study whether or not they are ill, and nobody has radical cure."),
        minor("Bites", "They come at random from birth. Before the study they had the rate of its first period."),
        minor("Hypnozoites", f"A bite's sporozoites are {batches}, and hypnozoites activate at a constant rate."),
        minor(
            "Immunity",
            "Any immunity depends only on age, and its curve holds from {youngest:.3g} to {oldest:.3g} years.",
            youngest=youngest,
            oldest=oldest,
        ),
        minor("Fixed values", "These are not estimated: {fixed:g}.", fixed=fixed),
    ]
    if (power := settings["likelihood_power"]) != 1:
        wording = "It is raised to the power {power:.3g}, which changes the width of every interval."
        records.append(main("Likelihood", wording, power=power))
    return records
