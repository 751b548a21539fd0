"""A posterior that is known in closed form."""

import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import stats

from vivax_jax.inference.chains import Sampling
from vivax_jax.inference.sampling import locate, sample
from vivax_jax.inference.target import Target

COVARIANCE = np.array([[1e-4, 0.0297], [0.0297, 9.0]])
FLAT = dist.ImproperUniform(dist.constraints.positive, (), ())


def prior(_):
    numpyro.sample("pair", dist.MultivariateNormal(np.array([1.0, -2.0]), COVARIANCE))
    return numpyro.sample("rate", FLAT)


def model(count):
    """With a flat prior the rate is Gamma(count + 1, 2), if the Jacobian is right."""
    numpyro.sample("count", dist.Poisson(2 * prior(count)), obs=count)


def target(count):
    return Target(model, prior, count, {"pair": np.zeros(2), "rate": 1.0})


def run(target, chains=2, draws=1000, warmup=75, sampler="nuts", progress=None):
    sampling = Sampling(0, chains, draws, warmup, 0.8, sampler)
    return sample(target, locate(target, sampling), sampling, dict, progress)


def p_values(values, every):
    """Of each margin against its law, for a count of 6."""
    laws = [stats.gamma(7, scale=0.5), stats.norm(1, 0.01), stats.norm(-2, 3)]
    margins = [values["rate"], *np.moveaxis(values["pair"], -1, 0)]
    return [stats.kstest(each[..., ::every].ravel(), law.cdf).pvalue for each, law in zip(margins, laws, strict=True)]
