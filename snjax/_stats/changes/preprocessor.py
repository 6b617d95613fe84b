"""The first half of the jobs of `locate` and `segment`: the channels at full resolution, and their reference noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, Prepared, bind, kernel_of, on_first_of
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, scaled
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.features import Variance
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH, joint_status
from snjax._stats.preprocessing.segments import ReferenceSeries
from snjax._stats.preprocessing.series import closed_up, shared_rows, standardize

LONGEST_SINGLE = 2**22
"""A longer series is preprocessed in float64, where NumPy does that."""


class FullSeries(NamedTuple):
    """What `locate` and `segment` are given.

    Attributes:
        channels: The series that share their changes.
        reference: The noise that a control or replicates show.
        inflation: Where covariates were fitted, the factor by which they raise the variance of a change.
        rejected: Where the whole series has been tested already, zero if it has no change. See `Job.sparse`.
    """

    channels: Channels
    reference: ReferenceSeries | None = None
    inflation: Float[Array, "1 series"] | None = None
    rejected: Float[Array, "1 series"] | None = None


@dataclass(frozen=True)
class ChannelPreprocessor:
    """It leaves `FullSeries`.

    Attributes:
        least: The fewest values that a channel needs.
        n_channels: With `joint`, how many channels every array has, one after another on its time axis.
        tested: Whether a last array says which series have a change. The job then skips the others where it can.
        inflated: Whether an array before that has the `FullSeries.inflation` of each channel.
    """

    options: Options
    noise: NoiseModel
    least: int = MIN_LENGTH
    n_channels: int | None = None
    tested: bool = False
    inflated: bool = False

    def __call__(self, backend: Primitives, *arrays: Float[Array, "_stacked series"]) -> Prepared:
        xp, options, n_channels, n_series = backend.xp, self.options, self.n_channels or 1, arrays[0].shape[1]
        x, *more = map(self._side_by_side, arrays[: len(arrays) - self.tested - self.inflated])
        length = len(x) // self.noise.n_stacked
        if length > LONGEST_SINGLE and isinstance(x, np.ndarray):
            x = x.astype(float, copy=False)
        series = self.noise.preprocess(backend, x, options)
        found = standardize(backend, series, length, self.least, options.propagate)
        reference, reference_status = self.noise.reference_series(backend, series, options, *more)
        statuses = xp.where(found.status == 0, reference_status, found.status)

        def apart(flat: Array) -> Array:
            return flat.reshape(*flat.shape[:-1], n_channels, n_series)

        ok, rows = statuses == 0, shared_rows(series.values)
        parts, unit, valid, count = {"values": found.values}, found.scale * series.unit, found.valid, found.count
        if self.n_channels:
            parts = {"values": xp.where(ok, found.values, 0), "present": like(backend, valid & ok, x)}
            some = apart(valid & ok).any(1)
            valid, count = xp.tile(some, (1, n_channels)), some.sum(0).astype("int32")
        if isinstance(options.feature, Variance) and series.source is not None:
            source, _, size = scaled(backend, series.source)
            parts["source"], unit = xp.where(found.valid & ok, source, 0), xp.where(ok, size**2, 1)
            if series.source_variance is not None:
                parts["source_variance"] = xp.where(found.valid & ok, series.source_variance / unit, 0)
        *moved, position = closed_up(backend, valid, rows, *parts.values())
        if reference:
            reference = reference.beside(backend, valid, xp.where(ok, 1 / found.scale, 0), rows)
            reference = type(reference)(*map(apart, reference))

        status = joint_status(xp, apart(statuses), 0, options.propagate)
        count = xp.where(status == 0, count, len(series.values))
        n_phase_means = like(backend, apart(xp.where(ok, series.n_phase_means, 0)).max(0), x)
        channels = Channels(
            position=position[:, :n_series],
            count=count,
            mean=apart(found.mean),
            unit=apart(unit),
            **Channels.of_cycle(backend, options.period, n_phase_means, count),
            **dict(zip(parts, map(apart, moved), strict=True)),
        )
        inflation = None
        if self.inflated:
            inflation = like(
                backend, xp.where(apart(ok), arrays[-1 - self.tested], 1).mean(0, keepdims=True), found.values
            )
        return Prepared(FullSeries(channels, reference, inflation, arrays[-1] if self.tested else None), status, count)

    def _side_by_side(self, x: Float[Array, "stacked series"]) -> Float[Array, "time lanes"]:
        if not self.n_channels:
            return x
        length, lanes = len(x) // self.n_channels, self.n_channels * x.shape[1]
        return x.reshape(self.n_channels, length, x.shape[1]).transpose(1, 0, 2).reshape(length, lanes)

    def job(self, statistic: Callable[..., Fields], size: int) -> Job:
        """The job for a `statistic(backend, full_series)`, on data with `size` values for each of its series."""
        variance = isinstance(self.options.feature, Variance) and self.noise.has_source
        optional = {
            "present": self.n_channels,
            "source": variance,
            "source_variance": variance and self.noise.n_stacked > 1,
        }
        kernel = kernel_of(
            statistic,
            FullSeries,
            channels=Channels,
            reference=self.noise.reference_type,
            inflation=Array if self.inflated else None,
            rejected=Array if self.tested else None,
            **{name: Array for name, wanted in optional.items() if wanted},
        )
        notice = None if self.tested else on_first_of(self.n_channels or 1, self.noise.notice(self.options))
        notice = bind(_but_the_last, notice=notice) if notice and self.inflated else notice
        return Job(self, kernel, size, exact=True, notice=notice, sparse=self.tested)


def _but_the_last(*arrays: Array, notice: Callable[..., None]) -> None:
    notice(*arrays[:-1])
