import contextlib
import time
from functools import partial

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from vivax_jax.parallel.lockstep import in_lockstep
from vivax_jax.parallel.mapping import for_one


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def scaled(item, factor):
    return item * factor


@pytest.mark.parametrize("interrupted", [False, True])
def test_jobs_keep_their_one_blas_thread_and_the_caller_gets_the_others_back(interrupted):
    """The job that begins first also ends first, so their limits do not nest."""

    def job(requests):
        with threadpool_limits(1, "blas"):
            try:
                for _ in range(requests):
                    for_one(scaled, 3, 2)
                return blas_threads()
            finally:
                time.sleep(0.05)  # an abandoned job that nobody waited for would end after the batch
                ended.append(requests)

    ended = []
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("needs a BLAS whose threads can be set")
        with contextlib.closing(in_lockstep([(count, partial(job, count)) for count in (1, 2, 3)], 3)) as results:
            found = dict([next(results)] if interrupted else results)
        assert sorted(ended) == [1, 2, 3]
        assert blas_threads() == {2}
    assert list(found.values()) == [{1}] * (1 if interrupted else 3)
