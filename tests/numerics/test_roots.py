import pytest

from vivax_jax.numerics.roots import bisect


@pytest.mark.parametrize(("square", "expected"), [(2, 2**0.5), (-1, 0), (100, 3)])
def test_finds_the_root_or_the_nearer_end(square, expected):
    assert bisect(lambda x: x**2 < square, 0, 3, steps=50) == pytest.approx(expected, abs=1e-14)
