import pytest

from snjax import test  # noqa: F401 - pytest must not take this for a test
from support import python

pytestmark = pytest.mark.on_numpy


def test_importing_changes_nothing_and_prints_nothing():
    code = """
import os, sys, warnings, jax, numpy, xarray
state = lambda: (dict(os.environ), dict(jax.config.values), list(warnings.filters), numpy.geterr())
before = state()
import snjax
assert state() == before
assert not jax._src.xla_bridge._backends
assert not {"matplotlib", "mne", "dask", "scipy.stats"} & set(sys.modules)
"""
    assert python(code) == ""


def test_a_missing_extra_is_named():
    code = """
import sys
sys.modules["mne"] = None
import snjax
try: snjax.from_mne(None)
except ImportError as error: print(error)
"""
    assert "snjax[eeg]" in python(code)
