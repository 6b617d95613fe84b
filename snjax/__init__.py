"""Did the mean of this series change, and when? Self-normalized CUSUM tests for many series at once.

Importing snjax adds the accessor `sncusum` to xarray's DataArray and Dataset.
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

from snjax import features, paper
from snjax._labelled import accessor as _accessor  # noqa: F401
from snjax._labelled.from_mne import from_mne
from snjax._locate import locate, segment
from snjax._multiple import fdr
from snjax._results import LocateResult, SegmentResult, TestResult
from snjax._stats.comparators.bootstrap import Bootstrap
from snjax._stats.comparators.gaussian import Gaussian
from snjax._stats.paper import Paper
from snjax._status import Status
from snjax._test import statistic, test
from snjax._version import __version__
from snjax.backend import Backend

__all__ = [
    "Backend",
    "Bootstrap",
    "Gaussian",
    "LocateResult",
    "Paper",
    "SegmentResult",
    "Status",
    "TestResult",
    "__version__",
    "fdr",
    "features",
    "from_mne",
    "locate",
    "paper",
    "segment",
    "statistic",
    "test",
]


def __getattr__(name: str) -> _ModuleType:
    if name == "simulate":  # on first use, since it alone cannot do without JAX
        return _importlib.import_module("snjax.simulate")
    raise AttributeError(f"module 'snjax' has no attribute {name!r}")
