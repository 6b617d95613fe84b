"""Did the mean of this series change, and when? Self-normalized CUSUM tests for many series at once.

Importing snjax adds the accessor `sncusum` to xarray's DataArray and Dataset.
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

from snjax import _accessor, _moved, eeg, features, paper  # noqa: F401
from snjax._api.changes import locate, segment
from snjax._api.corrections import fdr
from snjax._api.monitor import monitor
from snjax._api.onset import onset
from snjax._api.results import (
    LocateResult,
    MonitorResult,
    OnsetResult,
    SegmentResult,
    ShapeResult,
    TestResult,
    TrendResult,
)
from snjax._api.test import statistic, test
from snjax._api.trend import shape, trend
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._core.version import __version__
from snjax._io.read import read
from snjax._labelled.from_mne import from_mne
from snjax._stats.published.comparators.bootstrap import Bootstrap
from snjax._stats.published.comparators.gaussian import Gaussian
from snjax._stats.published.paper import Paper
from snjax.backend import Backend

__all__ = [
    "Backend",
    "Bootstrap",
    "Gaussian",
    "LocateResult",
    "MonitorResult",
    "OnsetResult",
    "Paper",
    "SegmentResult",
    "Shape",
    "ShapeResult",
    "Status",
    "TestResult",
    "TrendResult",
    "__version__",
    "eeg",
    "fdr",
    "features",
    "from_mne",
    "locate",
    "monitor",
    "onset",
    "paper",
    "read",
    "segment",
    "shape",
    "statistic",
    "test",
    "trend",
]


def __getattr__(name: str) -> _ModuleType:
    if name == "simulate":  # on first use, since it alone cannot do without JAX
        return _importlib.import_module("snjax.simulate")
    raise AttributeError(f"module 'snjax' has no attribute {name!r}")
