import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax  # noqa: F401
from support import NoCompute, step

AXES = {
    "standard": xr.date_range("1990", periods=120, freq="MS"),
    "360_day": xr.date_range("1990", periods=120, freq="MS", calendar="360_day"),
    "noleap": xr.date_range("1990", periods=120, freq="D", calendar="noleap"),
    "years": np.arange(1900, 2020),
}


def steps(rng, time):
    """A step at position 70 in the second series; the first is all gaps."""
    values = rng.standard_normal((2, 120)) + np.outer([np.nan, 30], step(120, 70))
    return xr.DataArray(values, {"site": ["a", "b"], "time": time}, attrs={"units": "m s-1"})


@pytest.mark.on_numpy
@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("function", ["locate", "segment"])
@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "zarr"])
def test_dates_are_of_the_calendar_and_save_also_where_there_is_none(axis, function, engine, rng, tmp_path):
    da = steps(rng, AXES[axis])
    with NoCompute():
        result = getattr(da.chunk(time=25).sncusum, function)("time")
    result.to_zarr(tmp_path / "r", zarr_format=2) if engine == "zarr" else result.to_netcdf(
        tmp_path / "r", engine=engine
    )
    saved = xr.load_dataset(tmp_path / "r", engine=engine)
    xr.testing.assert_equal(saved, result.compute())
    none, date = saved.time.values.reshape(2, -1)[:, 0]
    assert date == da.time.values[70]
    assert pd.isna(none) or none.year == 1


@pytest.mark.on_numpy
def test_a_position_is_on_the_callers_axis(rng):
    da = steps(rng, AXES["standard"])[1]
    for other in (da[::-1], da[rng.permutation(120)], da.drop_isel(time=range(10, 30))):
        found = other.sncusum.locate()
        assert found.time == other.time[int(found["index"])] == da.time[70]
        assert other.time[int(other.sncusum.segment().changes[0])] == da.time[70]


@pytest.mark.on_numpy
def test_units_follow_the_feature(rng):
    da = steps(rng, AXES["years"])
    units = [da.sncusum.locate(feature=f)["shift"].attrs.get("units") for f in ("mean", "variance", "rank", abs)]
    assert units == ["m s-1", "(m s-1)2", "1", None]


@pytest.mark.on_numpy
def test_other_kinds_of_axis(rng):
    da = steps(rng, pd.date_range("2000", periods=120, tz="Europe/Oslo", freq="h"))[1]
    assert da.sncusum.locate().time == np.datetime64("2000-01-03T21")
    named_index = da.rename(time="index").sncusum.locate()
    assert (named_index["index"], named_index.time) == (70, np.datetime64("2000-01-03T21"))
    assert "time" not in da.drop_vars("time").sncusum.locate("time")
    assert da.assign_coords(time=[f"n{i}" for i in range(120)]).sncusum.locate().time == "n70"


def test_joint_takes_names(rng):
    da = steps(rng, AXES["years"])
    result = da.sncusum.test(joint="site")
    assert (result.reject.item(), result.joint, dict(result.sizes)) == (True, "site", {})
    with pytest.raises(ValueError, match="'site', 'time'"):
        da.sncusum.test(joint=["channel"])
