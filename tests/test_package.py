import dataclasses
import pickle

import numpy as np
import pytest

import snjax
from snjax import test  # noqa: F401 - pytest must not take this for a test
from support import assert_same, python, step

pytestmark = pytest.mark.once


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


def test_a_result_is_frozen_readable_and_can_be_pickled(rng):
    result = snjax.test(rng.standard_normal(100) + step(100, 50, 3))
    assert "reject=True" in repr(result)
    assert "status=OK" in repr(result)
    assert isinstance(result.pvalue, np.float64)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0
