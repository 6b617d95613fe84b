"""`da.sncusum` and `ds.sncusum`."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from snjax._api.changes import locate, segment
from snjax._api.results import Result
from snjax._api.test import test
from snjax._labelled.relabel import apply, series_variables
from snjax._labelled.time_axis import TimeAxis, time_dimension
from snjax._plots.plot import plot


class Accessor:
    """The functions of snjax along a named dimension, as `da.sncusum` and `ds.sncusum`.

    Each takes the keywords of its array function, and returns a Dataset with that function's result fields as
    variables. From a Dataset, every numeric variable along `dim` is used, and gives `<variable>_<field>`.
    Without `dim`, the time dimension is found from its name or CF attributes. Dask data stays lazy.

    On dates, `period` may also be `"year"`, `"week"` or `"day"`. `season`, such as `"DJF"` or `[11, 12, 1]`, first
    takes one mean a year over those months; a position is then that of a season's first value.

    `joint` and `replicates` take names of dimensions. A `control` is matched to the data by the names and labels of
    its other dimensions, and from a Dataset by the variable's name. Its dates may be of any calendar.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def test(self, dim: Hashable | None = None, **options: Any) -> xr.Dataset:
        """Test whether the mean changes along `dim`. See `snjax.test`."""
        return self._apply(test, dim, options)

    def locate(self, dim: Hashable | None = None, **options: Any) -> xr.Dataset:
        """Find when the mean changed, and by how much. See `snjax.locate`.

        Beside the positions stand their labels: for `dim="time"`, `time`, `time_lower`, `time_upper` and
        `time_first_change`.
        """
        return self._apply(locate, dim, options)

    def segment(self, dim: Hashable | None = None, **options: Any) -> xr.Dataset:
        """Find several changes. See `snjax.segment`. `changes` and its labels run along a dimension `change`."""
        return self._apply(segment, dim, options)

    def plot(self, dim: Hashable | None = None, *, show: str = "shift", ax: Any = None, **options: Any) -> Any:
        """Draw what was found, and return the matplotlib axes.

        One series is drawn with its segments, interval and CUSUM path; one further dimension gives a panel of
        traces; two give a map, hatched where the test does not reject and grey where it cannot be made.

        Args:
            show: What colours a map: `"shift"` or `"date"`.
            ax: The axes to draw into; by default those of a new figure.
            **options: Keywords of `test`, `locate` and `segment`, but not `joint`.
        """
        data = self._data
        if isinstance(data, xr.Dataset):
            first, *more = series_variables(data, time_dimension(data, dim))
            if more:
                raise ValueError(f"a picture shows one variable: pick it, as in ds[{first!r}].sncusum.plot()")
            data = data[first]
        return plot(data, dim, show, ax, options)

    def _apply(self, function: Callable[..., Result], dim: Hashable | None, options: dict[str, Any]) -> xr.Dataset:
        return apply(function, self._data, TimeAxis.of(self._data, dim, options), options)


xr.register_dataarray_accessor("sncusum")(Accessor)
xr.register_dataset_accessor("sncusum")(Accessor)
