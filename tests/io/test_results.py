import warnings

import numpy as np
import pytest
import xarray as xr

from vivax_jax.io.results import log_likelihood_group

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz


def test_people_without_information_keep_their_place_and_add_nothing_to_leave_one_out(tmp_path):
    """ArviZ 0.23 takes constant values and 1.x raises, so the first assertions stand in for 1.x on older Pythons."""
    draws = np.random.default_rng(0).normal(0, 0.1, (4, 400))
    informative = -((draws[..., None] - [0.3, -0.5, 1.0]) ** 2) / 2
    rounding = np.where(draws > 0, 0, -2e-16)  # as for a patient who was lost on the day after treatment
    values = np.dstack([np.zeros_like(draws), informative, rounding])
    group = log_likelihood_group("histories", "person", list("abcde"), values)
    kept = group["histories"].to_numpy()
    assert group["person"].to_numpy().tolist() == list("abcde")
    assert all(len(np.unique(kept[..., person])) == draws.size for person in (0, 4))
    np.testing.assert_array_equal(kept[..., 1:4], informative)
    np.testing.assert_allclose(kept, values, rtol=0, atol=1e-10)

    def loo(log_likelihood, name):
        posterior = xr.Dataset({"x": (("chain", "draw"), draws)}, {"chain": range(4), "draw": range(400)})
        tree = xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": log_likelihood})
        tree.to_netcdf(tmp_path / name, engine="h5netcdf")
        return arviz.loo(arviz.from_netcdf(tmp_path / name), pointwise=True)

    everyone, without = loo(group, "everyone.nc"), loo(group.sel(person=list("bcd")), "without.nc")
    total = "elpd" if hasattr(everyone, "elpd") else "elpd_loo"
    assert getattr(everyone, total) == pytest.approx(getattr(without, total), abs=1e-9)
    assert (everyone.pareto_k < 0.7).all()
