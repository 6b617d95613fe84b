"""`da.sncusum` and `ds.sncusum`."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from snjax._api.changes import locate, segment
from snjax._api.results import Result
from snjax._api.test import test
from snjax._api.trend import shape, trend
from snjax._labelled.describe import with_grid_mappings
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

    def trend(self, dim: Hashable | None = None, *, per: str | None = None, **options: Any) -> xr.Dataset:
        """The slope on the true times, with an interval and a p-value. See `snjax.trend`.

        Args:
            per: The unit of time, from `"second"` over `"day"` and `"decade"` to `"millennium"`. By default
                `"year"` on dates, and else the coordinate's own unit.
        """
        return self._apply(trend, dim, options | {"per": per})

    def shape(self, dim: Hashable | None = None, **options: Any) -> xr.Dataset:
        """Was it a step, a trend or a bend? See `snjax.shape`. Beside `index` stands its label, such as `time`."""
        return self._apply(shape, dim, options)

    def plot(self, dim: Hashable | None = None, *, show: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw what was found, and return the matplotlib axes.

        One series is drawn with its best shape, segments and CUSUM path; one further dimension gives a panel of
        traces. Two give a map, and so do stations with a longitude and latitude. It has crosses where the test does
        not reject, dots where it would not with long memory, and is grey where it cannot be made.

        Args:
            show: What colours a map, or is fitted to a series: `"shift"` (the default), `"date"`, `"trend"` or
                `"shape"`. `"traces"` gives the panel in place of a map of stations.
            ax: The axes to draw into, which may be cartopy's; by default those of a new figure.
            **options: Keywords of the other methods, but not `joint`. `cmap`, `vmin`, `vmax` and `transform` go
                to a map.
        """
        data = self._data
        if isinstance(data, xr.Dataset):
            first, *more = series_variables(data, time_dimension(data, dim))
            if more:
                raise ValueError(f"a picture shows one variable: pick it, as in ds[{first!r}].sncusum.plot()")
            data = with_grid_mappings(data)[first]
        return plot(data, dim, show, ax, options)

    def _apply(self, function: Callable[..., Result], dim: Hashable | None, options: dict[str, Any]) -> xr.Dataset:
        axis = TimeAxis.of(self._data, dim, options, true_times=function in (trend, shape))
        return apply(function, self._data, axis, options)


xr.register_dataarray_accessor("sncusum")(Accessor)
xr.register_dataset_accessor("sncusum")(Accessor)
