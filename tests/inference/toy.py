"""A posterior that is known in closed form."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from vivax_jax.inference.nuts import Sampler, sample
from vivax_jax.inference.target import Target, find_mode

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


def run(target, chains=2, draws=1000, warmup=75):
    return sample(target, find_mode(target), Sampler(0, chains, draws, warmup, 0.8), lambda values: values)
