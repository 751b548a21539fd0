"""Small PvRM fits of one shape, for tests of batches and checkpoints."""

import warnings

import pandas as pd

import vivax_jax as vx

OPTIONS = {"draws": 150}


def study(recurred):
    return pd.DataFrame(
        {
            "study": "a",
            "regimen": ["none", "none", "tq_5"],
            "enrolled": 200,
            "recurred": recurred,
            "day": [60, 180, 180],
        }
    )


STUDIES = {f"site {number}": study([100 + number, 170, 60 + 5 * number]) for number in range(7)}


def quietly(function, *arguments, **options):
    """Chains this short are doubtful."""
    with warnings.catch_warnings(action="ignore", category=vx.ResultWarning):
        return function(*arguments, **options)


def batch(data=STUDIES, **options):
    return quietly(vx.fit_batch, vx.radical_cure.fit, data, **OPTIONS | options)


def fit(**options):
    return quietly(vx.radical_cure.fit, STUDIES["site 0"], **OPTIONS | options)


def assert_same_tables(first, second):
    assert list(first.tree.children) == list(second.tree.children)
    for name in first.tree.children:
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=True)
