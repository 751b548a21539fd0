"""Notice that a user's hazard may jump on a day that is being traced, which a gradient would miss."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from vivax_jax._checks import is_traced
from vivax_jax.errors import warn
from vivax_jax.washout.ode import RelapseHazard
from vivax_jax.washout.parameters import Rates

_STEPS = {"lt", "le", "gt", "ge", "lt_to", "le_to", "sign", "floor", "ceil", "round"}
_BOTH = frozenset({"days", "traced"})


def warn_of_undeclared_jump(relapse_hazard: RelapseHazard, rates: Rates) -> None:
    """The hazard is traced, not run. A jump on a fixed day, or outside any transformation, does no harm."""
    traced = jax.make_jaxpr(lambda *scalars: relapse_hazard(*scalars))(*np.ones(3))

    def source(*values: Any) -> set[str]:
        return {"traced"} if is_traced(values) else set()

    inputs = [*map(source, traced.consts), {"days"}, source(rates.relapse_rate), source(rates.relapse_decay)]
    if _steps_on_both(traced.jaxpr, inputs):
        warn(
            "relapse_hazard compares the days with a traced value, so it may jump on a day that moves with that "
            "value. A gradient would miss the jump, and could be 0. Give the day as jump_days=[...], or "
            "jump_days=[] if the hazard is continuous there."
        )


def _steps_on_both(jaxpr: Any, inputs: Sequence[set[str]]) -> bool:
    """Whether a step function is applied to something that depends both on the days and on a traced value."""
    sources = dict(zip(map(id, [*jaxpr.constvars, *jaxpr.invars][::-1]), inputs[::-1], strict=False))
    for equation in jaxpr.eqns:
        own = [sources.get(id(each), set()) for each in equation.invars]
        merged = set().union(*own)
        if merged >= _BOTH:
            if equation.primitive.name in _STEPS:
                return True
            # A function with a derivative of its own, such as softplus, is under another key and is trusted.
            inner = equation.params.get("jaxpr")
            if inner is not None and _steps_on_both(getattr(inner, "jaxpr", inner), own):
                return True
        sources |= dict.fromkeys(map(id, equation.outvars), merged)
    return False
