"""One host: the parasite's dormant liver stages (Mehra et al. 2024, Appendices E and F).

Give a function a `vx.Hypnozoites` and it returns arrays, broadcast over the parameters and its other
numbers, and works under `jit`, `vmap` and `grad`. Give it a cohort fit and it returns a table of the
`median` and the 95% interval (`lower`, `upper`). The bite rate, per day, and the exposure shape are
always arguments: they describe your setting, and are never taken from the fit. The bite rate is a
force of infection, not an entomological inoculation rate (EIR), which also counts bites that fail to infect.
Only `chloroquine_campaign` differs: it takes a rate per year, and returns tables, which `plot_campaign` draws.
"""

from vivax_jax.hypnozoites.draws import parasite_draws
from vivax_jax.hypnozoites.exposure import top_bite_share
from vivax_jax.hypnozoites.mass_treatment import chloroquine, chloroquine_rounds
from vivax_jax.hypnozoites.one_bite import (
    bite_outcomes,
    detectable_gap_cdf,
    detectable_relapses,
    relapse_gap,
    relapse_within,
)
from vivax_jax.hypnozoites.parameters import Hypnozoites
from vivax_jax.hypnozoites.plan import chloroquine_campaign
from vivax_jax.hypnozoites.plots import plot_campaign
from vivax_jax.hypnozoites.recurrences import (
    different_batch_probability,
    next_recurrence_within,
    no_recurrence_probability,
    serology,
)
from vivax_jax.hypnozoites.reservoir import (
    carrier_share,
    clearance_probability,
    days_to_clearance,
    reservoir_mean,
    reservoir_pmf,
    reservoir_pmf_after,
    reservoir_quantiles,
)

__all__ = [
    "Hypnozoites",
    "bite_outcomes",
    "carrier_share",
    "chloroquine",
    "chloroquine_campaign",
    "chloroquine_rounds",
    "clearance_probability",
    "days_to_clearance",
    "detectable_gap_cdf",
    "detectable_relapses",
    "different_batch_probability",
    "next_recurrence_within",
    "no_recurrence_probability",
    "parasite_draws",
    "plot_campaign",
    "relapse_gap",
    "relapse_within",
    "reservoir_mean",
    "reservoir_pmf",
    "reservoir_pmf_after",
    "reservoir_quantiles",
    "serology",
    "top_bite_share",
]
