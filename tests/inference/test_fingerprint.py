"""A checkpoint never resumes stale fits in silence."""

import functools
import importlib
import json
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import vivax_jax as vx
from tests.cohort.cases import posterior_at, reference_parameters, small_cohort
from vivax_jax.inference.fingerprint import UNKNOWN, fingerprint, open_batch_checkpoint
from vivax_jax.io.checkpoints import open_checkpoint

IMPORTS = """
import abc, collections, dataclasses, datetime, enum, functools, logging, os, types, typing
import equinox as eqx, jax, numpy as np, pandas as pd, vivax_jax as vx
"""
HELPERS = "RATE = {0}\nUNUSED = {1}\ndef rate(): return RATE\nclass Site:\n    rate = {0}\n"

# Each defines `fit`, whose answer depends on the number put in place of @, or on RATE in the module of helpers.
SEEN = {
    "list comprehension": "X = @\ndef fit(): return [X * k for k in range(3)]",
    "generator expression": "X = @\ndef fit(): return sum(X for _ in range(3))",
    "lambda in an inner function": "X = @\ndef fit():\n def inner(): return lambda: X\n return inner()()",
    "constant in a comprehension": "def fit(): return {k: @ for k in {'a', 'b', 'c'} if k in {'a', 'b'}}",
    "inner class": "X = @\ndef fit():\n class Own: x = X\n return Own.x",
    "recursion": "X = @\ndef other(): return fit() + X\ndef fit(): return other()",
    "module attribute": "import own_helpers\ndef fit(): return own_helpers.RATE",
    "helper in another module": "import own_helpers\ndef fit(): return own_helpers.rate()",
    "imported helper": "from own_helpers import rate\ndef fit(): return [rate() for _ in 'ab']",
    "module passed on": "import own_helpers\ndef get(m): return m.RATE\ndef fit(): return get(own_helpers)",
    "module by getattr": "import own_helpers\ndef fit(name='RATE'): return getattr(own_helpers, name)",
    "import in the function": "def fit():\n import own_helpers\n return own_helpers.RATE",
    "from in the function": "def fit():\n from own_helpers import rate\n return rate()",
    "class attribute": "class A: x = @\ndef fit(): return A.x",
    "inherited attribute": "import own_helpers\nclass A(own_helpers.Site): pass\ndef fit(): return A().rate",
    "static method": "class A(abc.ABC):\n @staticmethod\n def x(): return @\ndef fit(): return A.x()",
    "property": "class A:\n @property\n def x(self): return @\na = A()\ndef fit(): return a.x",
    "instance attribute": "class A: pass\na = A()\na.x = @\ndef fit(): return a.x",
    "slots": "class A: __slots__ = ('x',)\na = A()\na.x = @\ndef fit(): return a.x",
    "callable object": "class A:\n def __init__(self): self.x = @\n def __call__(self): return self.x\nfit = A()",
    "callable dataclass": "X = @\n@dataclasses.dataclass\nclass A:\n y: int\n def __call__(self): return X\nfit = A(1)",
    "equinox module": "class A(eqx.Module):\n y: int\n def __call__(self): return @\nfit = A(1)",
    "default factory": "@dataclasses.dataclass\nclass A:\n x: list = dataclasses.field(default_factory=lambda: [@])\n"
    "def fit(): return A().x",
    "named tuple": "class A(typing.NamedTuple):\n x: int = @\ndef fit(): return A().x",
    "enum": "class A(enum.Enum): x = @\ndef fit(): return A.x.value",
    "bound method": "class A:\n x = @\n def run(self): return self.x\nfit = A().run",
    "mutable default": "def fit(x=[]): return x\nfit.__defaults__[0].append(@)",
    "function attribute": "def fit(): return fit.x\nfit.x = @",
    "namespace": "X = types.SimpleNamespace(x=@)\ndef fit(): return X.x",
    "set": "X = {'a', 'b', @}\ndef fit(): return X",
    "date": "X = datetime.date(2020, 1, @)\ndef fit(): return X",
    "defaultdict": "X = collections.defaultdict(lambda: @)\ndef fit(): return X[0]",
    "method of a dictionary": "get = {'x': @}.get\ndef fit(): return get('x')",
    "jit": "X = @\n@jax.jit\ndef helper(): return X\ndef fit(): return helper()",
    "cache": "@functools.cache\ndef helper(): return @\ndef fit(): return helper()",
    "under the library's name": "@functools.wraps(vx.cohort.fit)\ndef fit(): return @",
    "two lambdas on a line": "fit = {2: lambda: 2, 5: lambda: 5}[@]",
    "among library things": "from numpy import exp, mean\nfrom jax.numpy import add, log\nfrom math import sqrt\n"
    "LOG = logging.getLogger('a')\ndef fit():\n import scipy.special\n return LOG, exp, mean, add, log, sqrt, @",
}
UNSEEN = {
    "the files that it reads": "def fit(site): return pd.read_csv(site + '_counts')",
    "files that it reads": "def fit(site): return vx.washout.fit(f'{site}.csv')",
    "the environment": "def fit(): return os.environ['RATE']",
    "looks up by name": "def fit(name): return globals()[name]",
    "an object of type Generator": "X = np.random.default_rng(1)\ndef fit(): return [X.random() for _ in 'ab']",
    "the installed package openpyxl": "import openpyxl\ndef fit(): return openpyxl.Workbook()",
}


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Runs a user's program afresh, as a new process would, and gives its `fit`."""

    def run(source, number=2, unused=0):
        numbered = source.replace("@\n", f"{number}\n")
        for end in ")]} ":
            numbered = numbered.replace(f"@{end}", f"{number}{end}")
        (tmp_path / "own_helpers.py").write_text(HELPERS.format(number, unused))
        (tmp_path / "own_study.py").write_text(IMPORTS + numbered)
        forget()
        return importlib.import_module("own_study").fit

    def forget():
        for name in ("own_helpers", "own_study"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield lambda source, *numbers: run(source + "\n", *numbers)
    forget()


def opened(folder, fit, **options):
    return open_batch_checkpoint(folder / "kept", fit, {"baseline": options}, {"a": 1}, {"seed": 0})


@pytest.mark.parametrize("source", SEEN.values(), ids=SEEN)
def test_the_same_program_resumes_quietly_and_a_changed_one_is_refused(source, program, tmp_path):
    assert UNKNOWN not in json.dumps(fingerprint(program(source)))
    opened(tmp_path, program(source)).keep("piece", {"value": np.ones(1)})
    assert opened(tmp_path, program(source)).recall("piece") == {"value": 1}
    with pytest.raises(vx.InputError, match="fit was"):
        opened(tmp_path, program(source, 5))


def test_a_comment_or_an_attribute_that_is_not_used_changes_nothing(program):
    before = fingerprint(program(SEEN["module attribute"]))
    assert fingerprint(program("# Note\n" + SEEN["module attribute"] + "  # per day", 2, 1)) == before


def test_a_module_given_as_an_option_is_known_by_its_content(program, tmp_path):
    source = "import own_helpers as fit"
    opened(tmp_path, vx.cohort.fit, settings=program(source))
    with pytest.raises(vx.InputError, match="cases was"):
        opened(tmp_path, vx.cohort.fit, settings=program(source, 5))


def test_a_posterior_is_known_by_its_draws():
    def at(rate):
        posterior = posterior_at([reference_parameters(bite_rates=[rate, rate])], small_cohort())
        return fingerprint(lambda: posterior)

    assert at(0.001) == at(0.001) != at(0.002)


@pytest.mark.parametrize(("what", "source"), UNSEEN.items(), ids=UNSEEN)
def test_what_cannot_be_seen_is_named_on_resuming(what, source, program, tmp_path):
    opened(tmp_path, program(source)).keep("piece", {"value": np.ones(1)})
    with pytest.warns(vx.ResultWarning, match=f"cannot vouch.*{what}"):
        assert opened(tmp_path, program(source)).recall("piece") == {"value": 1}


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    code = """
        from vivax_jax.inference.fingerprint import fingerprint
        NAMES = {"a", "b", "c", "d"}
        class Fit:
            def __call__(self):
                return [name in {"w", "x", "y", "z"} for name in NAMES]
        print(fingerprint(Fit()))
    """
    command = [sys.executable, "-c", textwrap.dedent(code)]
    assert len({subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


def first_release(folder, fit, **options):
    settings = {"fit": fit, "cases": {"baseline": options}, "seed": 0}
    data = "21cba725dbc26761a7e61ec43498881cdc443cdc717ee26a4becca87468c3081"
    open_checkpoint(folder / "kept", "a batch", data, settings).keep("piece", {"value": np.ones(1)})


def test_the_first_releases_checkpoint_of_a_users_function_opens_with_a_warning(program, tmp_path):
    source = "X = @\ndef fit(): return X"
    first_release(tmp_path, "own_study.fit a6bb36c5c26c")  # as release 0.1.0 printed it
    with pytest.warns(vx.ResultWarning, match="an earlier release"):
        assert opened(tmp_path, program(source)).recall("piece") == {"value": 1}
    with pytest.raises(vx.InputError, match="fit was"):
        opened(tmp_path, program(source, 5))


def test_and_that_of_a_library_function_without_one(tmp_path):
    regimen = {
        "name": "pq_7_14d",
        "needs_cyp2d6": True,
        "efficacy": 0.991,
        "adherence": 0.57,
        "protection_days": 15.0,
        "minimum_age_days": 180.0,
        "pathway": "one_tier",
        "fallback": None,
    }
    first_release(tmp_path, ["vivax_jax.radical_cure.fit", [], {"draws": 5}], regimens=[regimen])
    fit = functools.partial(vx.radical_cure.fit, draws=5)
    assert opened(tmp_path, fit, regimens=[vx.radical_cure.regimen("pq_7_14d")]).recall("piece") == {"value": 1}


def test_what_has_moved_to_another_package_keeps_the_name_that_checkpoints_hold():
    for name in ("regimen", "eligibility", "regimens"):
        assert fingerprint(getattr(vx.radical_cure, name)) == f"vivax_jax.radical_cure.{name}"
