"""The order of the step-by-step fit, in which each step fixes its efficacies for those after it."""

from typing import NamedTuple

from vivax_jax.radical_cure.model import Specification


class Step(NamedTuple):
    """The sites fitted together, and the regimens whose efficacy they estimate."""

    sites: list[str]
    regimens: list[str]


def order_steps(specification: Specification, joint: bool) -> list[Step]:
    """All patient-level sites come first. Studies follow in the table's order, those with a known regimen first.

    A study with no new regimen joins the latest step that estimates one of its own, so that it still counts.
    """
    table, estimated = specification.table, specification.estimated
    if joint:
        return [Step(specification.trials.sites, estimated)]
    given = {site: set(own) for site, own in table.groupby("site", sort=False)["regimen"]}
    waiting = table.loc[table["by_arm"], "site"].unique().tolist()
    known = set(specification.fixed)
    steps: list[Step] = []

    def add(sites: list[str]) -> None:
        own = set().union(*(given[site] for site in sites))
        new = [name for name in estimated if name in own - known]
        if new or not steps:
            steps.append(Step(sites, new))
        else:
            next((step for step in reversed(steps) if own & set(step.regimens)), steps[0]).sites.extend(sites)
        known.update(new)

    if patient_sites := [site for site in given if site not in waiting]:
        add(patient_sites)
    while waiting:
        study = next((site for site in waiting if given[site] & known), waiting[0])
        waiting.remove(study)
        add([study])
    return steps
