"""Random starting points for the search, drawn around what the data suggest."""

import numpy as np
from jaxtyping import Int

from vivax_jax.inference.multistart import DrawStart
from vivax_jax.washout.model import SCALES, Specification


def blocks(specification: Specification) -> Int[np.ndarray, " dimensions"]:
    """Coordinates that are redrawn together: each drug's washout, and each set of relapse parameters."""
    keys = [f"{name[:7]} {label}" if name != "infection_rate" else name for name, label in specification.slots]
    return np.unique(keys, return_inverse=True)[1]


def start_drawer(specification: Specification) -> DrawStart:
    """A washout has two kinds of peak: a narrow one near the drug's first recurrence, and a wide one."""
    table = specification.trial.table
    events = table[table["event"]]

    def crude_rate(site: str | None, radical_cure: bool) -> float:
        rows = table if site is None else table[table["site"] == site]
        chosen = rows[rows["radical_cure"] == radical_cure]
        rows = chosen if len(chosen) else rows
        return (rows["event"].sum() + 0.5) / (rows["time"].sum() + 1)

    times = {drug: own.to_numpy() for drug, own in events.groupby("drug")["time"]}
    log_times = {
        drug: np.log(np.quantile(times.get(drug, events["time"]), [0, 0.1, 0.5]))
        for drug in specification.labels["washout_log_mean"]
    }
    infection = {site: crude_rate(site, True) for site in specification.labels["infection_rate"]}
    relapse = {site: crude_rate(site, False) for site in specification.labels["relapse_rate"]}

    def draw(generator: np.random.Generator) -> np.ndarray:
        def between(lowest: float, highest: float) -> float:
            return float(np.exp(generator.uniform(np.log(lowest), np.log(highest))))

        values: dict[tuple[str, str | None], float] = {}
        for drug, (earliest, early, middle) in log_times.items():
            kind = generator.integers(3)
            mean, sd = [
                (earliest - generator.uniform(0, 0.2), between(0.05, 0.15)),
                (early + generator.uniform(-0.3, 0.3), between(0.2, 0.5)),
                (middle + generator.uniform(-0.5, 0.5), between(0.8, 2.0)),
            ][kind]
            # Wide enough that the first recurrence is possible
            values |= {("washout_log_mean", drug): mean, ("washout_log_sd", drug): max(sd, (mean - earliest) / 5)}
        values |= {("infection_rate", site): rate * between(0.5, 2) for site, rate in infection.items()}
        for site, rate in relapse.items():
            values["relapse_rate", site] = rate * between(0.5, 20)
            values["relapse_log_sd", site] = between(0.5, 4)
            values["relapse_decay", site] = between(0.003, 0.05)
        return np.array([SCALES[name].coordinate(values[name, label]) for name, label in specification.slots])

    return draw
