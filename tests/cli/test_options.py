import argparse

import pytest

from vivax_jax.cli.app import _parser
from vivax_jax.cli.options import named_number


def test_a_drug_keeps_its_hyphens_and_a_field_may_be_spelled_with_them():
    fit = _parser().parse_args(["fit", "radical-cure", "--prophylaxis", "DHA-PPQ=35", "--out", "x"])
    assert fit.prophylaxis == [("DHA-PPQ", 35)]
    community = _parser().parse_args(["community", "--set", "relapse-interval=69", "--out", "x"])
    assert community.set == [("relapse_interval", 69)]


@pytest.mark.parametrize("text", ["14", "=14", "AL", "AL=", "AL=two"])
def test_a_named_number_needs_both(text):
    with pytest.raises(argparse.ArgumentTypeError, match="expected NAME=NUMBER"):
        named_number(text)
