"""What the pictures share: colours, words and axes."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._api.changes import as_tested
from snjax._core.arrays import Array
from snjax._labelled.dates import Dates
from snjax._labelled.time_axis import TimeAxis, labels_of

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#8C8C8C"


class Found(NamedTuple):
    data: xr.DataArray
    axis: TimeAxis
    test: xr.Dataset
    locate: xr.Dataset
    segment: xr.Dataset | None
    feature: Any

    @property
    def subject(self) -> str:
        name = self.data.attrs.get("long_name", self.data.name or "value")
        if "season" in self.test.attrs:
            name = f"{name} (season {self.test.attrs['season']})"
        return plain(name if self.feature == "mean" else f"{self.test.attrs['feature']} of {name}")

    @property
    def units(self) -> str:
        units = self.locate["shift"].attrs.get("units", "1")
        return "" if units == "1" else plain(units)

    @property
    def time(self) -> Array:
        """The labels as matplotlib can place them: dates that it does not know in years, names by their positions."""
        if dates := self._in_years:
            return dates.years
        labels = labels_of(self.data, self.axis.coordinate)
        if labels.dtype.kind == "m":
            return labels / np.timedelta64(1, "s")
        return labels if labels.dtype.kind in "iufM" else np.arange(len(labels))

    @property
    def time_title(self) -> str:
        return "year" if self._in_years else axis_title(self.data, self.axis.coordinate)

    @property
    def _in_years(self) -> Dates | None:
        clock = self.axis.clock
        return clock.dates if clock and labels_of(self.data, clock.name).dtype.kind != "M" else None


def plain(text: object) -> str:
    """Text that matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    return f"{name} [{units}]" if units else str(name)


def axis_title(data: xr.DataArray, dim: Hashable) -> str:
    return plain(with_units(dim, data[dim].attrs.get("units")))


class Tested(NamedTuple):
    """The series as the statistics saw them, a row each, in the order of time.

    Attributes:
        step: For each position on the caller's axis, the column that holds it.
    """

    time: Array
    values: Array
    step: Array


def tested_series(found: Found) -> Tested:
    axis = found.axis
    rows = axis.arrange(found.data.variable).transpose(..., axis.dim).values
    values = as_tested(rows.reshape(-1, rows.shape[-1]), found.feature, axis.period)
    step = np.zeros(axis.length, int)
    np.maximum.at(step, axis.positions, np.arange(len(axis.positions)))  # missing dates come before the one they share
    return Tested(found.time[axis.positions], np.where(np.isfinite(values), values, np.nan), step)
