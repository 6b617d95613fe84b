"""Check the caller's covariates, and take their part out of the data."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from snjax._api.data import axis_number, numeric, refuse_gaps
from snjax._api.noise import NO_PREDICTORS
from snjax._core.arrays import Array, Namespace, as_floats, is_foreign, is_lazy, namespace
from snjax._core.inputs import Input
from snjax._core.job import Job, job_without_kernel
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._stats.changes.covariates import LEAST_DF, Adjustment, Change, CovariateFit
from snjax._stats.changes.regression import COLLINEAR
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.times import Times

MOST_COVARIATES = 50

MANY_COVARIATES = 0.2
"""The ratio of covariates to values above which a warning is given, unless only a trend is fitted."""

MANY_MISSING = 0.1
"""The share of the steps that a covariate may lack without a warning, as a lagged one does."""


class Named(NamedTuple):
    """Covariates with what messages need: their names, and the steps at which the data has a value."""

    data: Any
    names: tuple[str, ...]
    observed: Array | None = None


@dataclass(frozen=True)
class Covariates:
    """The covariates of a call, centred and scaled to order one.

    Attributes:
        values: Shaped (covariate, time, *batch), with axes of size one where the series share them.
        unit: The scale that each covariate was divided by. It has no time axis.
        checked: Whether any warnings about them have been given.
    """

    values: Array
    unit: Array
    names: tuple[str, ...]
    observed: Array | None = None
    checked: bool = False

    @classmethod
    def of(cls, given: Any, shape: tuple[int, ...], axis: int, replicates: Any, nan_policy: str) -> Self:
        """Check the covariates against data of this `shape`, whose axes are in the caller's order.

        The result is not yet centred or scaled: `scaled` does that.
        """
        given, names, observed = given if isinstance(given, Named) else (given, (), None)
        several = isinstance(given, list | tuple) and any(map(is_foreign, given))
        z, axis = (
            numeric(namespace(next(filter(is_foreign, given))).stack(given) if several else given),
            axis_number(axis, len(shape)),
        )
        z = z[None] if z.ndim == 1 else z
        if z.ndim == 2:
            z = z[:, *(slice(None) if each == axis else None for each in range(len(shape)))]
        if z.ndim != len(shape) + 1 or z.shape[axis + 1] != shape[axis] or not _fits(z.shape[1:], shape):
            remedy = "" if replicates is None else f". {NO_PREDICTORS}"
            raise ValueError(
                f"covariates has the shape {np.shape(given)}, and the data {shape[axis]} steps: give one series of as "
                f"many, several as (covariate, time), or one set for each series as (covariate, *{shape}){remedy}"
            )
        if not 0 < len(z) <= MOST_COVARIATES:
            raise ValueError(
                f"there may be 1 to {MOST_COVARIATES} covariates, not {len(z)}: the first axis counts them, as in "
                "(covariate, time)"
            )
        if replicates is not None:
            if z.shape[(own := axis_number(replicates, len(shape))) + 1] > 1:
                raise ValueError(
                    "the covariates differ between the replicates: give their mean over the replicates, since it is "
                    "the replicates' mean that is analysed"
                )
            z, axis = z.squeeze(own + 1), axis - (own < axis)
        z = z.transpose(0, axis + 1, *(each for each in range(1, z.ndim) if each != axis + 1))
        z = refuse_gaps(z) if nan_policy == "raise" else z
        return cls(z, np.ones(len(z)), tuple(map(repr, names)) or tuple(f"number {i}" for i in range(len(z))), observed)

    def scaled(self) -> Self:
        """The covariates less their means, in units that make the largest distance from the mean one."""
        xp, z = namespace(self.values), self.values
        z = as_floats(z).astype(float, order="C") if isinstance(z, np.ndarray) else z * 1.0
        known = xp.isfinite(z)
        z = z - xp.where(known, z, 0).sum(1, keepdims=True) / xp.maximum(known.sum(1, keepdims=True), 1)
        unit = xp.where(known, abs(z), 0).max(1) if z.shape[1] else z.sum(1)
        unit = xp.where(unit > 0, unit, 1)
        return replace(self, values=xp.where(known, z, np.nan) / unit[:, None], unit=unit)

    def in_batch(self, batch_axes: int) -> Self:
        """Give the unscaled covariates this many batch axes, since a control may have added some to the data's."""
        return replace(self, values=self.values[:, :, *[None] * (batch_axes + 2 - self.values.ndim)])

    def of_series(self, axis: int, chosen: Array) -> Self:
        """The covariates of the series at these places along an axis of the batch."""
        if self.values.shape[axis + 2] == 1:
            return self
        at: Any = (*[slice(None)] * axis, chosen)
        return replace(self, values=self.values[:, :, *at], unit=self.unit[:, *at])

    def with_another(self, series: Array) -> Self:
        """Append one more covariate, which all the series share. The result may be used only for `removed`."""
        xp, shape = namespace(self.values), (1, *self.values.shape[1:])
        last = np.broadcast_to(series.reshape(1, -1, *[1] * (len(shape) - 2)), shape).astype(self.values.dtype)
        return replace(self, values=xp.concatenate([self.values, last]))

    @property
    def shared(self) -> bool:
        return math.prod(self.values.shape[2:]) == 1

    def job(self, design: Design, options: Options, change: Change) -> Job:
        """The job that fits the covariates together with this change, and gives the fields of an `Adjustment`."""
        (count, length), options = self.values.shape[:2], replace(options, times=options.times or Times(), feature=None)
        size = max(design.n_members * length // 16, 1) * (1 if self.shared else 1 + count)
        if change.kinds and change.count > 1:  # each series then has its own copy of all the regressors
            size = max(size, length * (count + change.count))
        return job_without_kernel(CovariateFit(options, design, change), Adjustment, size)

    def beside_data(self, data: Input) -> Input:
        """Return the covariates as an input of the job that fits them, in the data's precision and batch shape."""
        z, axes = self._in_precision_of(data.values), ("covariates", "time")
        if self.shared:
            return Input(z.reshape(z.shape[:2]), axes, shared=True)
        return Input(_namespace(data.values, z).broadcast_to(z, (*z.shape[:2], *data.batch)), axes)

    def removed(self, x: Array, coefficients: Array, design: Design) -> Array:
        """`x` less the covariates times these coefficients, with a gap where one is missing."""
        z = self._in_precision_of(x)
        if not is_lazy(x):
            return _removed(x, z, coefficients, design)
        import dask.array

        # One task for each block, where the arithmetic would make a dozen.
        own, batch = design.axes, [f"batch {axis}" for axis in range(coefficients.ndim - 1)]
        z, coefficients = dask.array.asarray(z), dask.array.asarray(coefficients)
        arrays = x, (*own, *batch), z, ("covariates", "time", *batch), coefficients, ("covariates", *batch)
        meta = np.empty((0,) * x.ndim, np.result_type(x.dtype, z.dtype))
        return dask.array.blockwise(_removed, (*own, *batch), *arrays, concatenate=True, meta=meta, design=design)

    def without_saturated(self, x: Array, too_short: Array) -> Array:
        """Leave a single value of each series that is `too_short` for its covariates, so that it gets that status."""
        if len(self.values) + 2 + LEAST_DF <= MIN_LENGTH or (isinstance(too_short, np.ndarray) and not too_short.any()):
            return x
        xp = _namespace(x, too_short)
        return xp.where((too_short > 0) & (xp.cumsum(~xp.isnan(x), 0) > 1), np.nan, x)

    def _in_precision_of(self, x: Array) -> Array:
        """The values, in the precision in which `x` is analysed."""
        single = (x.dtype.kind == "f" and x.dtype.itemsize <= 4) or (is_foreign(x) and x.dtype != np.float64)
        return self.values.astype("float32") if single else self.values

    def check(self, options: Options, change: Change, with_slope: bool) -> None:
        """Warn of covariates that are too many, add nothing or have many gaps.

        Only the values of shared ones in memory can be looked at.
        """
        if self.checked:
            return
        self._check_number(only_slope=with_slope and not change.kinds)
        if not (self.shared and isinstance(self.values, np.ndarray) and self.values.shape[1]):
            return
        z = self.values.reshape(self.values.shape[:2])
        needed = z[:, self.observed] if self.observed is not None and self.observed.any() else z
        missing, complete = np.isnan(needed).mean(1), ~np.isnan(z).any(0)
        if not complete.any():
            raise ValueError(
                f"no step has all the covariates; {self.names[missing.argmax()]} lacks most values: leave it out"
            )
        if missing.max() > MANY_MISSING:
            lacking = ", ".join(f"{self.names[j]} ({missing[j]:.0%})" for j in np.flatnonzero(missing > MANY_MISSING))
            warn(f"steps at which a covariate is missing count as gaps, and many are: {lacking}")
        columns = np.vstack([z, (options.times or Times()).column(Primitives(), z.T).T])[:, complete].T
        columns -= columns.mean(0)
        kept: list[int] = []
        for j, column in enumerate(columns.T):
            weights = np.linalg.lstsq(columns[:, kept], column)[0]
            if ((column - columns[:, kept] @ weights) ** 2).sum() > COLLINEAR * (column**2).sum():
                kept.append(j)
                continue
            shares = abs(weights) * np.linalg.norm(columns[:, kept], axis=0)
            others = " and ".join(
                self.names[i] for i, share in zip(kept, shares, strict=True) if share > 1e-3 * max(shares)
            )
            if j < len(z):
                reason = f"collinear with {others}" if others else "constant"
                warn(f"the covariate {self.names[j]} is {reason}, so it is left out and has no coefficient")
            elif with_slope and others:
                raise ValueError(
                    f"no slope can be told from the effect of the covariates, since a line follows from {others} "
                    "(they are collinear with time): leave one out"
                )

    def _check_number(self, only_slope: bool) -> None:
        count, length = self.values.shape[:2]
        length = length if self.observed is None else int(self.observed.sum())
        if MIN_LENGTH <= length < count + 2 + LEAST_DF:
            raise ValueError(
                f"{count} covariates leave too little of {length} values to estimate the noise: use "
                f"{length - 2 - LEAST_DF} at most"
            )
        if not only_slope and length >= MIN_LENGTH and count > (most := max(int(MANY_COVARIATES * length), 3)):
            warn(
                f"{count} covariates can imitate a step or an episode in {length} values, so that it is missed or "
                f"misdated: use {most} at most, such as their first principal components"
            )


def _fits(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return all(size in (1, wanted) for size, wanted in zip(own, shape, strict=True))


def _namespace(*arrays: Array) -> Namespace:
    return namespace(next(filter(is_foreign, arrays), arrays[0]))


def _removed(x: Array, z: Array, coefficients: Array, design: Design) -> Array:
    xp = _namespace(x, z)
    coefficients = xp.where(xp.isnan(coefficients), 0, -coefficients).astype(z.dtype)
    if math.prod(z.shape[2:]) == 1 and isinstance(z, np.ndarray) and isinstance(coefficients, np.ndarray):
        return _added(x, np.tensordot(z.reshape(z.shape[:2]), coefficients, (0, 0)), design)
    return _added(x, reduce(add, (coefficients[j] * z[j] for j in range(len(z)))), design)


def _added(x: Array, part: Array, design: Design) -> Array:
    """Add `part`, which may be overwritten, to the series that is analysed: to each member of the last group."""
    x = as_floats(x) if isinstance(x, np.ma.MaskedArray) else x
    if "members" in design.axes:
        in_last_group = np.arange(design.n_members) >= design.n_members - design.groups[-1]
        return x + part[:, None] * in_last_group.astype(part.dtype).reshape(-1, *[1] * (part.ndim - 1))
    if isinstance(x, np.ndarray) and isinstance(part, np.ndarray):
        return np.add(part, x, out=part)
    return x + part
