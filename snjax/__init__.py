"""Did the mean of this series change, and when? Self-normalized CUSUM tests for many series at once.

Importing snjax adds the accessor `sncusum` to xarray's DataArray and Dataset.
"""

from snjax._labelled import accessor as _accessor  # noqa: F401
from snjax._labelled.from_mne import from_mne
from snjax._multiple import fdr
from snjax._results import TestResult
from snjax._stats.paper import Paper
from snjax._status import Status
from snjax._test import statistic, test
from snjax._version import __version__
from snjax.backend import Backend

__all__ = ["Backend", "Paper", "Status", "TestResult", "__version__", "fdr", "from_mne", "statistic", "test"]
