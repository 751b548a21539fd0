"""Everything that a fit sends to a device lowers for CUDA, vectorised as in a batch. No GPU is needed."""

import jax
import numpy as np
import pytest

import vivax_jax as vx
from tests.cohort.cases import small_cohort
from tests.inference.studies import STUDIES, quietly
from tests.washout.cases import simulated_trial
from vivax_jax.parallel import accelerators, cores

SHORT = {"chains": 2, "draws": 10, "warmup": 300}
FITS = {
    "cohort": lambda **options: vx.cohort.fit(small_cohort(), priors=vx.cohort.proper_priors(), **options),
    "washout": lambda **options: vx.washout.fit(simulated_trial(), **options),
    "radical_cure": lambda **options: vx.radical_cure.fit(STUDIES["site 0"], **options),
}


class SampledError(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "last", "kernels"), [("nuts", "advance", 4), ("auto", "_evaluate", 2)])
@pytest.mark.parametrize("model", FITS)
def test_a_whole_fit_lowers(model, sampler, last, kernels, monkeypatch):
    """Nothing is compiled: each request is lowered, and given a made-up answer, up to the sampler's own kernel."""

    def on_cores(request, _):
        traced = accelerators.traced(request.kind(), 2, jax.local_device_count())
        if request.kind() not in lowered:
            assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
            lowered.add(request.kind())
        if getattr(request.function, "__name__", "") == last:
            raise SampledError
        yield jax.tree.map(
            lambda each: random.uniform(0.4, 0.6, (len(request), *each.shape[2:])).astype(each.dtype), traced.out_info
        )

    lowered, random = set(), np.random.default_rng(0)
    monkeypatch.setattr(cores, "on_cores", on_cores)
    with np.errstate(all="ignore"), pytest.raises(SampledError):
        quietly(FITS[model], sampler=sampler, **SHORT)
    assert len(lowered) >= kernels
