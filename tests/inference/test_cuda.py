"""Everything that a fit sends to a device lowers for CUDA, vectorised as in a batch. No GPU is needed."""

import jax
import numpy as np
import pytest

import vivax_jax as vx
from tests.cohort.cases import small_cohort
from tests.inference.studies import STUDIES, quietly
from tests.washout.cases import simulated_trial
from vivax_jax.inference import parcels
from vivax_jax.inference.devices import on_one_device

SHORT = {"chains": 2, "draws": 10, "warmup": 300}
FITS = {
    "cohort": lambda: vx.cohort.fit(small_cohort(), priors=vx.cohort.proper_priors(), **SHORT),
    "washout": lambda: vx.washout.fit(simulated_trial(), **SHORT),
    "radical_cure": lambda: vx.radical_cure.fit(STUDIES["site 0"], **SHORT),
}


class SampledError(Exception):
    pass


@pytest.mark.parametrize("model", FITS)
def test_a_whole_fit_lowers(model, monkeypatch):
    """Nothing is compiled: each request is lowered, and given a made-up answer, up to the sampler's loop."""

    def launch(requests):
        request = requests[0]
        if request.kind() not in shapes:
            stacked = [np.stack([leaf, leaf]) for leaf in next(request.parcels())]
            work = jax.jit(jax.vmap(on_one_device(request.function, vectorised=True)))
            traced = work.trace(*jax.tree.unflatten(jax.tree.structure((request.items, 0, request.shared)), stacked))
            assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
            shapes[request.kind()] = traced.out_info
        if getattr(request.function, "__name__", "") == "advance":
            raise SampledError
        made_up = jax.tree.map(
            lambda each: random.uniform(0.4, 0.6, (len(request), *each.shape[2:])).astype(each.dtype),
            shapes[request.kind()],
        )
        return lambda: [made_up]

    shapes, random = {}, np.random.default_rng(0)
    monkeypatch.setattr(parcels, "launch", launch)
    with np.errstate(all="ignore"), pytest.raises(SampledError):
        quietly(FITS[model])
    assert len(shapes) >= 4
