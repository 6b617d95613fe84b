"""`da.sncusum` and `ds.sncusum`."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from snjax._labelled.relabel import apply
from snjax._test import test


class Accessor:
    """The functions of snjax along a named dimension, as `da.sncusum` and `ds.sncusum`.

    Each takes the keywords of its array function, and returns a Dataset with that function's result fields as
    variables. From a Dataset, every numeric variable along `dim` is used, and gives `<variable>_<field>`.
    Without `dim`, the time dimension is found from its name or CF attributes. Dask data stays lazy.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def test(self, dim: Hashable | None = None, **options: Any) -> xr.Dataset:
        """Test whether the mean changes along `dim`. See `snjax.test`."""
        return apply(test, self._data, dim, options)


xr.register_dataarray_accessor("sncusum")(Accessor)
xr.register_dataset_accessor("sncusum")(Accessor)
