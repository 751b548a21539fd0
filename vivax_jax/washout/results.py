"""What follows from fits: their parameters, and the comparison of models."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, comb

from vivax_jax._plausibility import computed_values
from vivax_jax.errors import InputError, warn
from vivax_jax.inference import Posterior
from vivax_jax.inference.estimate import Estimate
from vivax_jax.inference.multistart import SAME_PEAK
from vivax_jax.io.results import require_result
from vivax_jax.washout.model import RATE_NAMES
from vivax_jax.washout.parameters import Parameters

_SAME_OBSERVATIONS = ("intervals", "window_days", "visits")
_SHARING = ("relapse_by_site", "infection_by_site")
# For each test, the model that is left when the feature is taken away
_NESTED = {"p_decay": {2: 1, 4: 3}, "p_heterogeneity": {3: 1, 4: 2}}


def require_fit(result: Any, *kinds: type) -> None:
    require_result(
        result, kinds, "washout", "vx.washout.maximum_likelihood" + (" or fit" if Posterior in kinds else "")
    )


def fitted_parameters(result: Estimate | Posterior) -> Parameters:
    """Turn a washout fit into one set of parameters.

    Args:
        result: The result of `maximum_likelihood`, whose estimates are taken, or of `fit`, whose posterior medians are
            taken.

    Returns:
        The `Parameters`, ready for `simulate`, `recurrence_free` or `log_likelihood`.
    """
    require_fit(result, Estimate, Posterior)
    values: dict[str, Any] = {}
    for row, value in result.summary().iloc[:, 0].items():
        name, labelled, label = row.partition("[")
        value = np.exp(value) if name == "relapse_log_mean" else value
        name = "relapse_rate" if name in RATE_NAMES.values() else name
        values[name] = values.get(name, {}) | {label[:-1]: value} if labelled else value
    with computed_values():
        return Parameters(**values)


def compare(estimates: Iterable[Estimate]) -> pd.DataFrame:
    """Compare washout models by Akaike's information criterion (AIC) and by likelihood-ratio tests.

    In each test the simpler model lies on the boundary of the larger, so the statistic is referred to a mixture of
    chi-squared distributions (Self and Liang 1987). With one added parameter, that halves the usual p-value.

    Args:
        estimates: The results of `maximum_likelihood` for one table, with the same `episodes`, `window_days` and
            `visits`.

    Returns:
        A DataFrame with a row for each fit, in the order given and indexed by `model`. It has the number of
        `parameters`, the `log_likelihood`, the `aic`, and its excess over the lowest (`delta_aic`). `p_decay` tests a
        model against the same one without decay (2 against 1, and 4 against 3). `p_heterogeneity` tests it against the
        same one without differences between patients (3 against 1, and 4 against 2). Each is NaN unless both fits are
        given. If the fits differ in `relapse_by_site`, `infection_by_site` or `risk_groups`, that option gets a column
        too.

    Examples:
        >>> import pandas as pd
        >>> import vivax_jax as vx
        >>> truth = vx.washout.Parameters(3.2, 0.3, infection_rate=0.002, relapse_rate=0.03, relapse_decay=0.01)
        >>> arms = pd.DataFrame({"site": "A", "drug": "CQ", "radical_cure": [0, 1], "patients": 200})
        >>> recurrences = vx.washout.read_recurrences(vx.washout.simulate(truth, arms, days=180, seed=0))
        >>> fits = [vx.washout.maximum_likelihood(recurrences, model=model) for model in (1, 2)]
        >>> table = vx.washout.compare(fits)
        >>> print(table["aic"].idxmin(), table.loc[2, "p_decay"] < 0.05)
        2 True
    """
    fits = list(estimates) if isinstance(estimates, Iterable) else [estimates]
    if not fits:
        raise InputError("There is nothing to compare. Give a list of results of maximum_likelihood.")
    for each in fits:
        require_fit(each, Estimate)
        same_table = each.tree.attrs["input_sha256"] == fits[0].tree.attrs["input_sha256"]
        if not same_table or any(each.settings[name] != fits[0].settings[name] for name in _SAME_OBSERVATIONS):
            raise InputError(
                "These likelihoods are of different observations, and cannot be compared. Fit every model to "
                "the same table, with the same episodes, window_days and visits."
            )
    table = pd.DataFrame(
        {
            "parameters": [len(each.summary()) for each in fits],
            "log_likelihood": [each.log_likelihood for each in fits],
            "aic": [each.aic for each in fits],
        },
        pd.Index([each.settings["model"] for each in fits], name="model"),
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    for column, simpler in _NESTED.items():
        table[column] = [_p_value(each, simpler.get(each.settings["model"]), fits) for each in fits]
    for name in (*_SHARING, "risk_groups"):
        if len(set(values := [each.settings[name] for each in fits])) > 1:
            table[name] = values
    return table


def _p_value(larger: Estimate, simpler_model: int | None, fits: list[Estimate]) -> float:
    shared = (*_SHARING, "risk_groups") if simpler_model == 3 else _SHARING
    wanted = {name: larger.settings[name] for name in shared} | {"model": simpler_model}
    simpler = next((each for each in fits if all(each.settings[name] == wanted[name] for name in wanted)), None)
    if simpler is None:
        return np.nan
    gain, added = larger.log_likelihood - simpler.log_likelihood, len(larger.summary()) - len(simpler.summary())
    if gain < -SAME_PEAK:
        warn(
            f"Model {larger.settings['model']} contains model {simpler_model} yet fits worse, so its search missed "
            "the maximum. Fit it again with more starts."
        )
        return np.nan
    if gain < 1e-5:  # the same fit, to the search's precision
        return 1.0
    degrees = np.arange(1, added + 1)
    return float(comb(added, degrees) / 2**added @ chdtrc(degrees, 2 * gain))
