"""Sen's slope of a series or of a region, with Kendall's test and an interval that agrees with it.

The test is that of the least-squares slope of the ranks. The interval is Sen's where that is valid. It is not valid
with ties, nor with covariates, whose coefficients have the error of least squares. There the least-squares interval is
used, widened to contain Sen's slope. With replicates, their own least-squares slopes give the test and the interval.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from snjax._api.region import regional
from snjax._api.request import Request
from snjax._api.slope import least_squares, of_region
from snjax._core.arrays import Array, Fields, is_lazy, namespace
from snjax._core.job import job_without_kernel
from snjax._core.warn import warn
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.sen import MOSTLY_TIED, SenFit, SenSlope, kendall_ranks
from snjax._stats.changes.trend import SlopeTest


def sens_slope(request: Request, weights: Array | None, test: SlopeTest) -> Fields:
    """Return the fields of `trend` for Sen's slope, in the same form as `least_squares` does for its slope."""
    adjusted, _ = request.adjusted(Change(line=True))
    request, alone = request.beside(request.covariates), request.design.n_members == 1
    ranked = adjusted.transformed(kendall_ranks) if alone else adjusted
    if weights is None:
        fit = SenFit(adjusted.options[0], request.design)
        sen = adjusted.run(job_without_kernel(fit, SenSlope, fit.size(request.length)), {"x": adjusted.data})
    else:
        of_series, sen = regional(adjusted, weights, sen=True)

    if request.covariates or not alone:
        found = least_squares(request, weights, test)
    elif weights is None:
        found = least_squares(replace(ranked, x=sen["series"]), None, test)
    else:
        found = of_region(of_series, sen, test)
    kendall = least_squares(ranked.beside(request.covariates), weights, test) if alone else found
    if weights is not None and not alone:  # each replicate has a region of its own
        sen = {"slope": _common_mean(sen["slope"], request.design.groups), "tied": sen["tied"].mean(0)}

    xp = namespace(found["status"])
    status = xp.where(found["status"] == 0, kendall["status"], found["status"])
    values = {"slope": sen["slope"], "pvalue": kendall["pvalue"], **_bounds(sen["slope"], found, kendall)}
    mostly_tied, pinned = sen["tied"] > MOSTLY_TIED, (sen["slope"] == 0) & (sen["tied"] > 0)
    if request.covariates and weights is None:  # they break the ties, but barely move the slopes of those pairs
        mostly_tied = request.has_ties()
        pinned = mostly_tied & (4 * abs(sen["slope"]) < abs(found["slope"]))
    values["detectable"] = xp.where(mostly_tied & alone, np.nan, found["detectable"])
    values = {name: xp.where(status == 0, each, np.nan).astype(found[name].dtype) for name, each in values.items()}
    return found | values | {"slope": _warn_if_pinned(values["slope"], pinned & (status == 0)), "status": status}


def _common_mean(slopes: Array, groups: tuple[int, ...]) -> Array:
    """The mean of the replicates' slopes, or the difference between the means of two groups."""
    xp = namespace(slopes)

    def mean(members: Array) -> Array:
        return xp.nansum(members, 0) / xp.maximum((~xp.isnan(members)).sum(0), 1)

    return mean(slopes[-groups[-1] :]) - (mean(slopes[: groups[0]]) if len(groups) > 1 else 0)


def _bounds(slope: Array, found: Fields, kendall: Fields) -> Fields:
    """Widen the interval in `found` to contain Sen's slope, unless that is zero, and make it agree with the test.

    The interval of the ranks' slope says on which side of zero each bound must lie. A bound on the wrong side is
    replaced by that of the ranks, scaled so that it lies nearer to zero than the slope does.
    """
    xp = namespace(slope)
    held = xp.where(slope == 0, found["slope"], slope)
    reach = xp.maximum(abs(kendall["lower"]), abs(kendall["upper"]))
    size, bounds = xp.minimum(abs(held), abs(found["slope"])), {}
    for name, outward in (("lower", xp.minimum), ("upper", xp.maximum)):
        own = found[name] + outward(held - found["slope"], 0)
        of_ranks = size * (kendall[name] / xp.where(reach > 0, reach, 1))
        bounds[name] = xp.where((own > 0) == (kendall[name] > 0), own, of_ranks)
    return bounds


def _warn_if_pinned(slope: Any, pinned: Array) -> Any:
    """Warn if ties hold Sen's slope at zero in any series, and return `slope`.

    Lazy data warns when it is computed, and traced data cannot warn.
    """
    if is_lazy(slope):
        return slope.map_blocks(_warn_if_pinned, pinned, meta=slope._meta)
    if isinstance(slope, np.ndarray | np.generic) and pinned.any():
        warn(
            "so many values are tied that Sen's slope is held at zero, whatever their trend. Its p-value and interval "
            'hold. For the size of the trend, report the least-squares slope: method="ols" (--method ols)'
        )
    return slope
