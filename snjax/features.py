"""What to test other than the mean, for `feature=`.

Each feature turns a series into another whose mean is the thing of interest. `"variance"` and `"rank"` go by
name, and any function of a series will do too.
"""

from snjax._api.features import autocovariance, exceedance

__all__ = ["autocovariance", "exceedance"]
