"""The first half of the jobs of `locate` and `segment`: the channels at full resolution, and their reference noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Kernel, Prepared, kernel_of
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, scaled
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.features import Variance
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH, joint_status
from snjax._stats.preprocessing.segments import ReferenceSeries
from snjax._stats.preprocessing.series import closed_up, shared_rows, standardize

LONGEST_SINGLE = 2**22
"""The longest series that NumPy preprocesses in single precision. A longer one is converted to float64."""


class FullSeries(NamedTuple):
    """The preprocessed series at full resolution, which the kernels of `locate` and `segment` are given.

    Attributes:
        channels: The series that share their changes.
        inflation: The factor by which fitted covariates raise the variance of a change. Without any it is one.
        reference: The noise that a control or replicates show.
        rejected: If the series have been tested as a whole, one for those with a change, and zero for the others.
    """

    channels: Channels
    inflation: Float[Array, " series"]
    reference: ReferenceSeries | None = None
    rejected: Float[Array, " series"] | None = None


@dataclass(frozen=True)
class ChannelPreprocessor:
    """Turns the inputs of a job into `FullSeries`. `least` is the fewest values that a channel needs."""

    options: Options
    design: Design
    least: int = MIN_LENGTH

    def __call__(
        self,
        backend: Primitives,
        x: Array,
        control: Array | None = None,
        inflation: Array | None = None,
        wanted: Array | None = None,
    ) -> Prepared:
        """Preprocess each channel of each series as a column of its own, and bring the channels together again.

        With `joint`, all inputs but `wanted`, which is `FullSeries.rejected`, have axes of channels before the series.
        """
        xp, options, own = backend.xp, self.options, len(self.design.axes)
        length, n_channels, n_series = len(x), math.prod(x.shape[own:-1]), x.shape[-1]
        x = x.reshape(*x.shape[:own], n_channels * n_series)
        control = None if control is None else control.reshape(len(control), n_channels * n_series)
        if length > LONGEST_SINGLE and isinstance(x, np.ndarray):
            x = x.astype(float, copy=False)
        series = self.design.preprocess(backend, x, options)
        found = standardize(backend, series, length, self.least, options.propagate)
        reference, reference_status = self.design.reference_series(backend, series, options, control)
        statuses = xp.where(found.status == 0, reference_status, found.status)

        def apart(flat: Array) -> Array:
            return flat.reshape(*flat.shape[:-1], n_channels, n_series)

        ok, rows = statuses == 0, shared_rows(series.values)
        parts, unit, valid, count = {"values": found.values}, found.scale * series.unit, found.valid, found.count
        if options.joint:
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
        span = (position.max(0) - position[0] + 1)[:n_series]
        channels = Channels(
            position=position[:, :n_series],
            count=count,
            mean=apart(found.mean),
            unit=apart(unit),
            **Channels.of_cycle(backend, options.period, n_phase_means, count, span),
            **dict(zip(parts, map(apart, moved), strict=True)),
        )
        ones = xp.ones(n_series, found.values.dtype)
        inflation = (
            ones if inflation is None else like(backend, apart(xp.where(ok, inflation.ravel(), 1)).mean(0), ones)
        )
        return Prepared(FullSeries(channels, inflation, reference, wanted), status, count)

    def kernel(self, statistic: Callable[..., Fields], screened: bool) -> Kernel:
        """Make the job's kernel from a `statistic(backend, full_series)`.

        A job is `screened` if its series were first tested as a whole, and it then has the input `wanted`.
        """
        # The feature of a difference between two groups was not made from any one series.
        has_source = isinstance(self.options.feature, Variance) and len(self.design.groups) == 1
        optional = {
            "rejected": screened,
            "present": self.options.joint,
            "source": has_source,
            "source_variance": has_source and self.design.n_members > 1,
        }
        return kernel_of(
            statistic,
            FullSeries,
            channels=Channels,
            reference=self.design.reference_type,
            **{name: Array for name, there in optional.items() if there},
        )
