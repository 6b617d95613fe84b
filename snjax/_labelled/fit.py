"""The mean that a labelled result describes, computed from its fields and the values of its data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from snjax._api.changes import as_tested
from snjax._api.data import listed
from snjax._api.features import features_of
from snjax._api.period import declared_period
from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.members import group_labels, whole_dimension
from snjax._labelled.per import times_per
from snjax._labelled.pieces import Pieces, deseasoned, flat_pieces, levelled, piece_means
from snjax._labelled.time_axis import TimeAxis
from snjax._stats.changes.covariates import Change
from snjax._stats.preprocessing.features import Variance

WORSE_THAN_CONSTANT = 1.1
"""A fitted mean whose squared error is more than this multiple of a constant's must belong to other data."""

_FIELDS = {"changes": "change", "index": None, "shift": "change", "slope": "piece", "before": "change", "status": None}
"""The fields that bear on the mean, and the dimension along which each has several values in a result of `segment`."""


@dataclass(frozen=True)
class Fit:
    """How a result's mean follows from its fields and from the values of its data.

    Attributes:
        times: The time of each step of the `axis`, in the unit that the slopes are per.
        attrs: The result's attributes, which hold the keywords of its call.
        feature: The feature that was analysed, of which the attributes have only the name.
        replicates: The dimension of replicates, if there is one.
        groups: The label of each replicate, if they form two groups.
    """

    axis: TimeAxis
    times: Array
    attrs: Mapping[Hashable, Any]
    feature: Any = "mean"
    replicates: Hashable | None = None
    groups: Array | None = None

    @classmethod
    def of(cls, result: xr.Dataset, data: xr.DataArray, axis: TimeAxis, options: Mapping[Any, Any]) -> Self:
        """The fit of a result that was found in the `data`, along this `axis` and with these `options`."""
        per = times_per(data, axis, None)
        if result.attrs.get("per", per.name) != per.name:
            per = times_per(data, axis, result.attrs["per"])
        members = (
            None if options.get("replicates") is None else whole_dimension(data, options["replicates"], "replicates")
        )
        return cls(axis, per.times, result.attrs, options.get("feature", "mean"), members, group_labels(data, options))

    def on_callers_axis(self, result: xr.Dataset, data: xr.DataArray) -> xr.Variable:
        """The mean at each position of the data."""
        return self._for_each_series(self._at_positions, result, data, self.axis.dim, self.axis.length)

    def of_each_piece(self, result: xr.Dataset, data: xr.DataArray) -> xr.Variable:
        """The average of the mean over the values of each piece, along a dimension `piece`."""
        return self._for_each_series(self._in_pieces, result, data, "piece", result.sizes["change"] + 1)

    def mean(self, values: Array, fields: Mapping[str, Array]) -> Array:
        """The mean at each step, from the values as they were tested. Values and fields have a row for each series."""
        changes, shift, model = self.changes(fields), fields.get("shift"), self.attrs.get("model")
        pieces = Pieces(changes, None if model == "linear" else shift, fields.get("slope"))
        form = pieces.form(self.times, np.isfinite(values))
        if "index" in fields:
            mean = form + fields["before"]
        else:
            mean = levelled(form, values, declared_period(self.axis.period), self.attrs.get("method") == "sen")
        if pieces.slopes is None:  # an early release gave no shifts, and a joint series has none beside an empty piece
            unknown = np.isnan(mean).any(1) | (shift is None)
            mean[unknown] = flat_pieces(
                deseasoned(values[unknown], declared_period(self.axis.period)), changes[unknown]
            )
        return np.where(fields["status"] == Status.OK, mean, np.nan)

    def changes(self, fields: Mapping[str, Array]) -> Array:
        """The steps at which new pieces begin, padded with -1. A trend has none."""
        positions = fields.get("changes", fields.get("index", fields["status"][:, :0]))
        if (positions >= self.axis.length).any():
            raise ValueError("the result is of other data, which was longer. Call fitted on the data that was analysed")
        return np.where(positions >= 0, self.axis.steps[np.maximum(np.nan_to_num(positions), 0).astype(int)], -1)

    def _at_positions(self, values: Array, fields: Mapping[str, Array]) -> Array:
        mean = self.mean(values, fields)
        of_region = "joint" in self.attrs and "slope" in fields  # which need not suit each of its series
        if "covariates" not in self.attrs and self.attrs.get("method") != "sen" and not of_region:
            self._check(values, mean)
        return np.where(self.axis.steps >= 0, mean[:, self.axis.steps], np.nan)

    def _in_pieces(self, values: Array, fields: Mapping[str, Array]) -> Array:
        return piece_means(np.where(np.isnan(values), np.nan, self.mean(values, fields)), self.changes(fields))

    def _check(self, values: Array, mean: Array) -> None:
        period = declared_period(self.axis.period)
        constant = levelled(np.zeros_like(mean), values, period)
        own, flat = (np.nansum(deseasoned(values - each, period) ** 2, 1) for each in (mean, constant))
        if ((own > WORSE_THAN_CONSTANT * flat) & (flat > 0)).any():
            raise ValueError(
                "the result is of other data: its mean fits these values worse than a constant does. "
                "Call fitted on the data that was analysed"
            )

    def _tested(self, rows: Array, changes: Array) -> Array:
        """Return the series whose mean the result describes: the feature, and for replicates their common mean."""
        (feature,) = features_of(self.feature)
        if feature is None and self.replicates is None:
            return rows
        design = {} if self.replicates is None else {"replicates": 1, "groups": self.groups}
        if isinstance(feature, Variance) and self.replicates is None and "per" not in self.attrs:
            rows = deseasoned(rows, declared_period(self.axis.period))  # a step's size is in the variance of the data
            return (rows - flat_pieces(rows, changes)) ** 2
        return as_tested(rows, Change(), feature=self.feature, period=self.axis.period, **design)

    def _for_each_series(
        self, find: Any, result: xr.Dataset, data: xr.DataArray, dim: Hashable, size: int
    ) -> xr.Variable:
        """Apply `find(values, fields)` to whole series. It returns `size` values for each, along `dim`."""
        own = [*listed(self.replicates), self.axis.dim]
        along = {name: listed(each) if "changes" in result else [] for name, each in _FIELDS.items() if name in result}
        dtype = data.dtype if data.dtype == "float32" else np.dtype(float)

        def in_block(values: Array, *given: Array) -> Array:
            arrays = [
                values,
                *(each if dims else each[..., None] for each, dims in zip(given, along.values(), strict=True)),
            ]
            tails = [values.shape[-len(own) :], *(each.shape[-1:] for each in arrays[1:])]
            batch = np.broadcast_shapes(*(each.shape[: -len(tail)] for each, tail in zip(arrays, tails, strict=True)))
            if 0 in batch or not self.axis.length:
                return np.full((*batch, size), np.nan, dtype)
            rows, *columns = (
                np.broadcast_to(each, batch + tail).reshape(-1, *tail).astype(float)
                for each, tail in zip(arrays, tails, strict=True)
            )
            fields = dict(zip(along, columns, strict=True))
            with np.errstate(all="ignore"):
                found = find(self._tested(np.where(np.isinf(rows), np.nan, rows), self.changes(fields)), fields)
            return found.reshape(*batch, size).astype(dtype)

        found: xr.Variable = xr.apply_ufunc(
            in_block,
            _whole(self.axis.arrange(data.variable), own),
            *(_whole(result[name].variable, dims) for name, dims in along.items()),
            input_core_dims=[own, *along.values()],
            output_core_dims=[[dim]],
            exclude_dims={self.axis.dim, *along.get("slope", ())},
            dask="parallelized",
            output_dtypes=[dtype],
            dask_gufunc_kwargs={"output_sizes": {dim: size}, "allow_rechunk": True},
            keep_attrs=False,
        )
        return found


def _whole(values: xr.Variable, dims: list[Any]) -> xr.Variable:
    """Lazy values in chunks that hold all of these dimensions."""
    if all(len(values.chunksizes.get(dim, ())) <= 1 for dim in dims):
        return values
    return values.chunk({dim: -1 if dim in dims else "auto" for dim in values.dims})
