from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from tests.compilation import no_compilation


def test_the_smallest_compilation_is_noticed_in_any_thread_and_when_it_is_on_disk():
    with ThreadPoolExecutor(1) as thread:
        for call in (lambda run: run(), lambda run: thread.submit(run).result()):
            add = jax.jit(lambda x: x + 1)
            with pytest.raises(AssertionError, match=r"It compiled .*lambda"), no_compilation():
                call(lambda add=add: add(np.zeros(3)))
            with no_compilation():
                call(lambda add=add: add(np.ones(3)))
