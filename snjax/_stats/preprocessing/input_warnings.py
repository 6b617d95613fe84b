"""The warnings about data in memory that would mislead an analysis."""

from jaxtyping import Shaped

from snjax._core.arrays import Array
from snjax._core.job import Bound, bind
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.smoothing import warn_of_smoothing
from snjax._stats.preprocessing.undeclared_cycle import warn_of_cycle


def input_warnings(options: Options, smoothing: bool = True) -> Bound:
    """A job's `notice`, which warns of an undeclared cycle, and of `smoothing` unless that does no harm."""
    return bind(_warn_about_input, period=options.period, suspects=options.suspects, smoothing=smoothing)


def _warn_about_input(
    x: Shaped[Array, " time *batch"],
    period: Period | None,
    suspects: tuple[Period, ...] | None,
    smoothing: bool,
    whole: bool = True,
) -> None:
    """Warn of an undeclared seasonal cycle in `x` or, failing that, of signs that it was smoothed.

    `whole` is false if `x` is only the start of the record. Smoothing is then not looked for, since a filter's width is
    judged against the length of the record.
    """
    has_cycle = (suspects or not period) and warn_of_cycle(x, suspects)
    if smoothing and whole and not has_cycle:
        warn_of_smoothing(x, period)
