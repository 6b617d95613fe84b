"""The objects of Heinrichs (2025), for study. The tests themselves are `snjax.test(x, method="paper")`."""

from snjax._api.paper import first_change, partial_sums, permutation, processes
from snjax._stats.published.limit_laws import MOTION_OVER_BRIDGE, MOTIONS

__all__ = ["constant_mean_law", "first_change", "partial_sums", "permutation", "processes", "zero_mean_law"]

constant_mean_law = MOTIONS
"""The law of sup|B1| / sup|B2| for independent Brownian motions, with `sf`, `cdf` and `ppf`."""

zero_mean_law = MOTION_OVER_BRIDGE
"""The law of sup|B| / sup|bridge| for an independent motion and bridge, with `sf`, `cdf` and `ppf`."""
