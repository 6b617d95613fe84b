"""The default method: the self-normalized CUSUM of the bins, read against its law on white noise."""

from dataclasses import dataclass

from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum import null_distribution, tuning
from snjax._stats.cusum.joint import residuals_in_time
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.cusum.statistic import Cusum, cusum
from snjax._stats.method import Method, answer
from snjax._stats.preprocessing.binning import Binning, most_rows
from snjax._stats.preprocessing.bins import BinPreprocessor, Bins
from snjax._stats.preprocessing.options import Options


@dataclass(frozen=True)
class Calibrated(Method):
    """The calibrated test. It has no settings."""

    name = "calibrated"
    _nulls = ("constant", "zero")

    def _job(self, length: int, options: Options) -> Job:
        rows = most_rows(length) if options.joint else 0
        kernel = bind(test_bins, options=options.of_statistic, rows=rows)
        return BinPreprocessor(options).job(kernel, length)


def pvalue_of(backend: Primitives, found: Cusum, bins: Bins, null: str) -> Float[Array, " series"]:
    pvalue = null_distribution.sf(backend, found.statistic, bins.count, null)
    return backend.xp.maximum(pvalue, rare_event_floor(backend, bins, found, pvalue, null))


def test_bins(backend: Primitives, *inputs: Array, options: Options, rows: int) -> Fields:
    """`rows` is the room for a channel's noise in a joint test, and zero in any other."""
    null = options.null
    bins, places = Bins(*inputs[: len(Bins._fields)]), inputs[len(Bins._fields) :]
    found = cusum(backend, bins, null, options.temperature)
    fields = answer(backend, found.statistic, pvalue_of(backend, found, bins, null), found.persistence)
    if rows:
        area_pvalue = null_distribution.sf(backend, found.area, bins.count, null, "area")
        floor = rare_event_floor(backend, bins, found, area_pvalue, null)
        fields["area"] = backend.xp.maximum(area_pvalue, backend.xp.minimum(floor, tuning.MOST_AREA_FLOOR))
    if places:
        fields["noise"] = residuals_in_time(backend, found.noise, places[0], Binning(*places[1:]), rows)
    return fields
