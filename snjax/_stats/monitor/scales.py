"""Weigh the evidence in bins of several widths, from single values up to a tenth of the history.

Single values show a large jump at once. But their forecasts are judged mostly by the fast part of the noise, and say
little of how far it wanders over years. Wide bins show that, and so only they can find a small and slow change. The
Bayes factor is a weighted mean of those at each width. The bins are laid out from the end of the history, so that none
depends on how long the record will become.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_true, like, positions, ratio
from snjax._stats.monitor import evidence
from snjax._stats.monitor.evidence import NOISES, Bin, Evidence, Verdict
from snjax._stats.monitor.forecast import Forecasters

HISTORY_BINS, MOST_RATIO = 50, 16
"""The widths of the bins rise from one step until the history fills about HISTORY_BINS bins.

Each of these widths is at most MOST_RATIO times the one before.
"""

WIDEST, WIDEST_WEIGHT = 5, 0.15
"""The widest bins are `WIDEST` times as wide as those of which the history fills about `HISTORY_BINS`.

They find small changes once the record has outgrown its history. The history shows little of the noise in such bins, so
their prior weight is only `WIDEST_WEIGHT` times that of each other width.
"""

TAME = 2
"""Anomalies are clipped to this size for the first guess at the noise."""


class Sums(NamedTuple):
    """What one step contributes to its bin, or the sum of that over a bin's steps. Everything is zero at a gap.

    Attributes:
        value: The anomaly.
        variance: Its variance, as a multiple of the usual one.
        fresh: One if the value differs from the one before it.
        n_values: One for each value.
    """

    value: Array
    variance: Array
    fresh: Array
    n_values: Array


class Scales(NamedTuple):
    """The monitor's state at all the widths of bin, packed into two arrays.

    Attributes:
        forecasters: For each width, each field of `Forecasters` for the noises and then for the changes.
        tallies: For each width, the other fields of `Evidence`, and then the `Sums` of the bin that is not full yet.
    """

    forecasters: Float[Array, "scales fields filters series"]
    tallies: Float[Array, "scales tallies series"]


class Looks(NamedTuple):
    """After each step: the log Bayes factor, and the age in steps and the present level of the likeliest change."""

    evidence: Float[Array, "time series"]
    age: Float[Array, "time series"]
    level: Float[Array, "time series"]


def bin_widths(history: int) -> tuple[int, ...]:
    """The widths in steps of the monitor's bins, for a history of `history` steps."""
    wide = max(history // HISTORY_BINS, 1)
    count = math.ceil(math.log(wide, MOST_RATIO) - 1e-9)
    return (1, *(round(wide ** ((i + 1) / count)) for i in range(count)), WIDEST * wide)


def init(backend: Primitives, history: Sums) -> Scales:
    """The monitor's state at every width of bin, after the steps of the history."""
    xp, states = backend.xp, []
    for width in bin_widths(len(history.value)):
        rows, zeros = len(history.value) // width, xp.zeros_like(history.value[0])
        steps = (x[-rows * width :] for x in (*history, xp.clip(history.value, -TAME, TAME)))
        *sums, tame = (_in_bins(backend, x, zeros.astype("int32"), width, rows) for x in steps)
        state = evidence.init(
            backend, _as_bins(backend, Sums(*sums), width), ratio(backend, tame, Sums(*sums).n_values)
        )
        states.append((state, Sums(zeros, zeros, zeros, zeros)))
    return _packed(backend, states)


def update(
    backend: Primitives, old: Scales, new: Sums, filled: Float[Array, "scales series"], widths: tuple[int, ...]
) -> tuple[Scales, Looks]:
    """Advance the state at every width of bin by some new steps, and return it with the `Looks` after each step.

    `filled` counts, for each width, the steps that are already in the bin that is not full yet.
    """
    xp, states, verdicts = backend.xp, [], []
    for i, width in enumerate(widths):
        state, begun, found = _update_one(backend, *_unpacked(old, i), new, filled[i].astype("int32"), width)
        states.append((state, begun))
        verdicts.append(found)
    each = Verdict._make(xp.stack(values) for values in zip(*verdicts, strict=True))
    top = each.log_factor.max(0)
    shares = np.array([1.0] * (len(widths) - 1) + [WIDEST_WEIGHT])
    factors = xp.exp(each.log_factor - top) * like(backend, (shares / shares.sum())[:, None, None], top)
    claims = (factors * each.weight).reshape(len(widths), top.size)
    likeliest = (positions(backend, claims) == first_true(backend, claims >= claims.max(0))).reshape(factors.shape)
    age, level = (xp.where(likeliest, x, 0).sum(0) for x in (each.age, each.level))
    return _packed(backend, states), Looks(top + xp.log(factors.sum(0)), age, level)


def _update_one(
    backend: Primitives, state: Evidence, begun: Sums, new: Sums, filled: Array, width: int
) -> tuple[Evidence, Sums, Verdict]:
    """Advance the state in bins of one `width` by some new steps.

    The open bin already holds `filled` steps, whose sums are `begun`. Returns the new state, the sums of the bin that
    is open afterwards, and the verdict after each step, with its age given in steps.
    """
    xp = backend.xp
    if width == 1:
        state, found = backend.scan(partial(_step, backend), state, *_as_bins(backend, new, width))
        return state, begun, Verdict(*found)

    rows, passed = len(new.value) // width + 2, filled + positions(backend, new.value) + 1
    number, full = xp.arange(rows, dtype="int32")[:, None], passed // width
    sums = Sums._make(
        _in_bins(backend, x, -filled, width, rows) + xp.where(number == 0, earlier, 0)
        for x, earlier in zip(new, begun, strict=True)
    )
    before, bins = evidence.verdict(backend, state), (x[:-1] for x in _as_bins(backend, sums, width))
    state, after = backend.scan(partial(_step_if_full, backend), state, (number < full[-1])[:-1], *bins)
    found = Verdict._make(
        xp.take_along_axis(xp.concatenate([a[None], b]), full, 0) for a, b in zip(before, after, strict=True)
    )
    begun = Sums._make(xp.where(number == full[-1], x, 0).sum(0) for x in sums)
    return state, begun, found._replace(age=found.age * width + like(backend, passed % width, found.age))


def _step(backend: Primitives, state: Evidence, *row: Array) -> tuple[Evidence, Verdict]:
    """Advance the state by one bin, whose fields are `row`, and return it with its verdict."""
    state = evidence.update(backend, state, Bin(*row))
    return state, evidence.verdict(backend, state)


def _step_if_full(backend: Primitives, old: Evidence, is_full: Array, *row: Array) -> tuple[Evidence, Verdict]:
    """Advance the state by one bin as `_step` does, but keep the old state where that bin is not full yet.

    The number of bins that the new steps fill is not known when the code is compiled, so the last may have to wait.
    """
    new, found = _step(backend, old, *row)

    def chosen(a: Array, b: Array) -> Array:
        return backend.xp.where(is_full, a, b)

    noises, changes = (Forecasters._make(map(chosen, a, b)) for a, b in zip(new[:2], old[:2], strict=True))
    return Evidence(noises, changes, *map(chosen, new[2:], old[2:])), found


def _in_bins(backend: Primitives, x: Array, start: Array, width: int, rows: int) -> Array:
    """The sums of `x` over `rows` bins of `width` steps, of which the first begins at the step `start`."""
    if width == 1:
        return x
    ones = backend.xp.ones_like(start)
    return backend.grid_sums(x, backend.xp.zeros_like(x[0]), start, width * ones, rows * ones, rows)[0]


def _as_bins(backend: Primitives, sums: Sums, width: int) -> Bin:
    """Turn the sums over bins of `width` steps into the means and relative variances that the filters take."""
    variance = ratio(backend, width * sums.variance, sums.n_values**2)
    return Bin(ratio(backend, sums.value, sums.n_values), variance, backend.xp.minimum(sums.fresh, 1))


def _packed(backend: Primitives, states: list[tuple[Evidence, Sums]]) -> Scales:
    """Pack the state and the open bin of each width into the two arrays of `Scales`."""
    xp = backend.xp
    filters = [xp.concatenate([xp.stack(state.noises), xp.stack(state.changes)], 1) for state, _ in states]
    return Scales(xp.stack(filters), xp.stack([xp.stack([*state[2:], *begun]) for state, begun in states]))


def _unpacked(scales: Scales, i: int) -> tuple[Evidence, Sums]:
    """The state and the sums of the open bin at the `i`-th width, from the arrays of `Scales`."""
    filters, tallies, sums = scales.forecasters[i], scales.tallies[i], len(Sums._fields)
    noises, changes = Forecasters(*filters[:, : len(NOISES)]), Forecasters(*filters[:, len(NOISES) :])
    return Evidence(noises, changes, *tallies[:-sums]), Sums(*tallies[-sums:])
