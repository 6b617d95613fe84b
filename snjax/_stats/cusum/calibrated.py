"""The default method: the self-normalized CUSUM of the bins, compared with its distribution on white noise."""

from dataclasses import dataclass

from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.cusum import null_distribution, tuning
from snjax._stats.cusum.dwarfing import STRICT_LIMIT, limit_for_wide_bins, unless_dwarfed
from snjax._stats.cusum.joint import bins_in_time, residuals_in_time
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.cusum.statistic import cusum
from snjax._stats.method import Method, answer
from snjax._stats.preprocessing.bins import Binned


@dataclass(frozen=True)
class Calibrated(Method):
    """The default test: a self-normalized CUSUM, calibrated on simulated white noise. It has no settings."""

    name = "calibrated"
    _nulls = ("constant", "zero")


def cusum_test(
    backend: Primitives, data: Binned, null: str = "constant", temperature: float = 0.0, rows: int = 0
) -> Fields:
    """Run the default test on binned series, and return its statistic, p-value and persistence.

    The statistic is the T of `cusum`. The p-value is P(T > observed) for M bins of white noise, but no less than the
    floor for rare events.

    A change that dwarfs the noise may have a smaller p-value of its own, which then replaces P(T > observed).

    For a joint test it also gives `area`, the same p-value for the CUSUM's root mean square; and, where the data has
    a placement, the `residuals` from which the correlation between channels is estimated.

    Args:
        backend: Gives the array functions.
        data: The binned series.
        null: The null hypothesis on the mean: "constant" or "zero".
        temperature: Above zero, the supremum is a log-sum-exp.
        rows: For a joint test, the most bins that any of its channels can have.
    """
    xp, bins = backend.xp, data.bins
    found = cusum(backend, bins, null, temperature)

    pvalue = null_distribution.sf(backend, found.statistic, bins.count, null, "statistic")
    pvalue = unless_dwarfed(backend, data, pvalue, limit_for_wide_bins(backend, bins))
    pvalue = xp.maximum(pvalue, rare_event_floor(backend, bins, pvalue, null))
    fields = answer(backend, found.statistic, pvalue, found.persistence)
    if rows or data.placement:
        pvalue = null_distribution.sf(backend, found.area, bins.count, null, "area")
        floor = rare_event_floor(backend, bins, pvalue, null)
        fields["area"] = xp.maximum(pvalue, xp.minimum(floor, tuning.MOST_AREA_FLOOR))
    if data.placement:
        fields["residuals"] = residuals_in_time(backend, found.residuals, data.placement, rows or len(bins.sums))
        fields |= bins_in_time(backend, data.placement, found.residuals)
    return fields


def with_safeguards(
    backend: Primitives, data: Binned, statistic: Float[Array, " series"], pvalue: Float[Array, " series"]
) -> Fields:
    """Apply the default test's safeguards to another test of a constant mean, and return that test's fields.

    The p-value is lowered where a change dwarfs the noise, and is then raised to the floor for rare events. The
    persistence is the one that the default test estimates.
    """
    bins, pvalue = data.bins, unless_dwarfed(backend, data, pvalue, STRICT_LIMIT)
    pvalue = backend.xp.maximum(pvalue, rare_event_floor(backend, bins, pvalue))
    return answer(backend, statistic, pvalue, cusum(backend, bins, "constant").persistence)
