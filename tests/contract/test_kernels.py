"""The contract for traced values, over every public kernel."""

import dataclasses
import functools
import inspect
import operator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vivax_jax as vx
from tests.compilation import no_compilation
from tests.contract.kernels import KERNELS, NOT_KERNELS, PARAMETER_CLASSES, WHOLE

CLASSES = {name: operator.attrgetter(name)(vx) for name in PARAMETER_CLASSES.split()}
QUICK = ("Season.wet", "hypnozoites.reservoir_mean", "radical_cure.cumulative_incidence")
every_kernel = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in KERNELS]
)


def public_names(module=vx, prefix=""):
    for name in module.__all__:
        if inspect.ismodule(member := getattr(module, name)):
            yield from public_names(member, f"{prefix}{name}.")
        else:
            yield prefix + name


def fields_of(kind):
    return {field.name for field in dataclasses.fields(kind)}


def test_every_public_name_is_a_kernel_or_is_declared_not_to_be():
    first_names = {kind: name for name, kind in reversed(CLASSES.items())}
    methods = [
        f"{name}.{member}"
        for kind, name in first_names.items()
        for member in vars(kind).keys() - fields_of(kind)
        if not member.startswith("_")
    ]
    declared = [*{name.split()[0] for name in KERNELS}, *CLASSES, *" ".join(NOT_KERNELS.values()).split()]
    assert set(declared) == {*public_names(), *methods}, "Bring tests/contract/kernels.py up to date."
    assert len(declared) == len(set(declared))


def test_every_number_of_a_parameter_class_has_a_range():
    ranged = {name for kernel in KERNELS.values() for name in kernel.numbers}
    ranged |= {"monthly_values", "efficacies", "coverage"}  # these hold several numbers, with names of their own
    ranged |= {"parasite", "fallback", "season", "vector_control"}  # and these hold other classes
    for kind in CLASSES.values():
        assert {field.name for field in dataclasses.fields(kind) if not field.metadata.get("static")} <= ranged


def usual(kernel):
    return {name: float(number.usual) for name, number in kernel.numbers.items()}


def invalid_changes(kernel):
    alone = [{name: value} for name, number in kernel.numbers.items() for value in (*number.invalid, np.nan)]
    return [*alone, *kernel.invalid_together]


def slopes_to_check(kernel):
    """Each point, with a direction that leads into the range: one number at a bound, or all at the usual point."""
    middle = usual(kernel)
    bounds = [{name: value} for name, number in kernel.numbers.items() for value in number.bounds]
    mixed = {name: value * np.cos(at) for at, (name, value) in enumerate(middle.items()) if name not in WHOLE}
    yield {}, mixed
    for change in (*bounds, *kernel.corners):
        name, value = next(iter(change.items()))
        yield change, {name: middle[name] * np.sign(middle[name] - value)}


@functools.cache
def evaluated(name):
    """The results, their total and its gradient, from one batch with every valid point and every invalid one."""
    kernel = KERNELS[name]

    def total(point):
        result = kernel.call(dict(zip(kernel.numbers, point, strict=True)))
        results = jnp.concatenate([jnp.ravel(each) for each in jax.tree.leaves(result)])
        return results @ (1 / np.arange(1, len(results) + 1)), results

    def vector(numbers):
        return np.array([numbers.get(each, 0.0) for each in kernel.numbers], float)

    invalid = [vector(usual(kernel) | change) for change in invalid_changes(kernel)]
    starts, directions = zip(
        *((vector(usual(kernel) | at), vector(to)) for at, to in slopes_to_check(kernel)), strict=True
    )
    valid = np.array(starts)[:, None] + kernel.step * np.arange(3)[:, None] * np.array(directions)[:, None]
    points = np.concatenate([invalid, *valid])
    traced = jax.jit(jax.vmap(jax.value_and_grad(total, has_aux=True))).trace(points)
    options = {} if name.startswith(("transmission", "community")) else {"xla_backend_optimization_level": 0}
    (totals, results), gradients = jax.device_get(traced.lower().compile(options)(points))
    count = len(invalid)
    return (results[:count], gradients[:count]), (totals[count:].reshape(-1, 3), gradients[count::3], directions)


@every_kernel
def test_an_invalid_traced_value_gives_nan_in_the_result_and_in_its_gradient(name):
    smooth = [each not in WHOLE for each in KERNELS[name].numbers]
    for change, results, gradient in zip(invalid_changes(KERNELS[name]), *evaluated(name)[0], strict=True):
        assert np.isnan(results).all(), change
        assert np.isnan(gradient[smooth]).all(), change


@every_kernel
def test_in_the_same_batch_valid_values_have_the_gradient_of_one_sided_differences(name):
    kernel = KERNELS[name]
    for (change, _), totals, gradient, direction in zip(slopes_to_check(kernel), *evaluated(name)[1], strict=True):
        assert np.isfinite([*totals, *gradient]).all(), change
        expected, rounding = totals @ [-3, 4, -1] / (2 * kernel.step), 1e-11 * abs(totals[0]) / kernel.step
        assert gradient @ direction == pytest.approx(expected, rel=kernel.tolerance, abs=min(rounding, 1e-5)), change


@pytest.mark.filterwarnings("ignore::vivax_jax.ResultWarning")
@pytest.mark.parametrize("name", KERNELS)
def test_the_same_values_are_refused_when_they_are_not_traced(name):
    kernel = KERNELS[name]
    for change in invalid_changes(kernel):
        with pytest.raises(vx.InputError):
            kernel.call(usual(kernel) | change)


PARAMETERS = vx.radical_cure.Parameters(1 / 41, 1 / 365, {"tq_5": 0.6})


def incidence(parameters):
    return vx.radical_cure.cumulative_incidence(parameters, "tq_5", 180)


def with_efficacy(efficacy):
    """As an optimiser makes it, without the checks of a new object."""
    return eqx.tree_at(lambda each: each.efficacies["tq_5"], PARAMETERS, efficacy)


def test_an_efficacy_of_150_percent_in_a_rebuilt_object_gives_no_incidence():
    with pytest.raises(vx.InputError, match=r"efficacies\['tq_5'\] must be from 0 to 1; got 1.5"):
        incidence(with_efficacy(1.5))
    assert np.isnan(jax.jit(incidence)(with_efficacy(1.5)))
    value, slopes = jax.value_and_grad(incidence)(with_efficacy(1.5))
    assert np.isnan([value, *jax.tree.leaves(slopes)]).all()
    assert np.isnan(jax.jvp(lambda each: incidence(with_efficacy(each)), (1.5,), (1.0,))).all()


def test_an_invalid_entry_of_a_batch_leaves_the_others_alone_and_a_second_call_compiles_nothing():
    batched = jax.vmap(lambda each: incidence(with_efficacy(each)))
    np.testing.assert_allclose(batched(np.array([1.5, 0.6])), [np.nan, incidence(PARAMETERS)], rtol=1e-14)
    with no_compilation():
        batched(np.array([0.2, -1]))


def test_under_grad_alone_an_invalid_value_is_not_blamed_on_another():
    """The values are known there, and the equilibrium would be refused as having too sharp a season."""
    tr = vx.transmission
    for kernel in (tr.threshold_density, lambda setting: tr.burden(setting, tr.Campaign([30]))):
        found = jax.value_and_grad(lambda rate, kernel=kernel: kernel(tr.Setting(recovery_rate=rate)))(-0.01)
        assert np.isnan(found).all()


def test_a_function_that_returns_tables_refuses_what_an_optimiser_has_made_invalid():
    tr = vx.transmission
    campaign = tr.Campaign([30, 60])
    with pytest.raises(vx.InputError, match="must be from 0 to 1"):
        vx.radical_cure.compare_regimens(with_efficacy(1.5))
    with pytest.raises(vx.InputError, match="out of order"):
        tr.solve(tr.Setting(), eqx.tree_at(lambda each: each.days, campaign, campaign.days[::-1]))
    with pytest.raises(vx.InputError, match="correlation must be from 0 to 1"):
        tr.simulate(tr.Setting(), eqx.tree_at(lambda each: each.correlation, campaign, 1.01))
