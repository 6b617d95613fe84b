"""Turn a covariate of dates, durations or categories into the numbers that a regression needs."""

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.covariates import MOST_COVARIATES
from snjax._api.labels import is_date
from snjax._core.arrays import Array
from snjax._labelled.clock import read_clock

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
"""What pandas calls the kinds of objects that are numbers."""


def as_numbers(name: str, covariate: xr.DataArray, known: xr.Variable) -> dict[str, xr.DataArray]:
    """The regressors for a covariate, by their names, with NaN where it is missing or not `known`.

    Dates become years, and durations days. Categories become an indicator for each but the first to occur, so that a
    coefficient is the difference from that one. The caller puts the covariate's name before any error message.
    """
    if isinstance(covariate.dtype, np.dtype) and covariate.dtype.kind in "biufc":
        return {name: (covariate * 1.0).where(known)}
    values = np.asarray(covariate.values)
    present = ~pd.isna(values) & known.set_dims(covariate.sizes).values
    present[present] = values[present].astype(str) != ""

    def regressor(numbers: Array) -> xr.DataArray:
        filled = np.full(values.shape, np.nan)
        filled[present] = numbers
        return xr.DataArray(filled, covariate.coords, covariate.dims)

    found = values[present]
    kind = "categorical" if isinstance(covariate.dtype, pd.CategoricalDtype) else pd.api.types.infer_dtype(found)
    if kind in _NUMBERS or not found.size:
        return {name: regressor(found.astype(float))}
    if kind.startswith("timedelta"):
        return {name: regressor(pd.to_timedelta(found).values / np.timedelta64(1, "D"))}
    found = pd.PeriodIndex(found).to_timestamp().values if kind == "period" else found
    dated = kind != "categorical" and (found.dtype.kind == "M" or is_date(found[0]))
    if dated and (clock := read_clock(xr.DataArray(name=name), found)) and clock.dates:
        return {name: regressor(clock.dates.years)}
    codes, categories = pd.factorize(found.astype(str))
    if len(categories) > min(MOST_COVARIATES, len(found) / 2):
        raise ValueError(
            f"has {len(categories):,} categories, too many to fit a mean to each: "
            "merge some, or convert it with astype(float) if its text stands for numbers"
        )
    if len(categories) == 1:
        return {name: regressor(codes)}
    return {f"{name}={category}": regressor(codes == i) for i, category in enumerate(categories) if i}
