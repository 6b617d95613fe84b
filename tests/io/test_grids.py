import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._io import read

pytestmark = pytest.mark.on_numpy

DATES = pd.date_range("2000", periods=12, freq="MS")


@pytest.fixture
def field(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return xr.DataArray(rng.standard_normal((12, 2)), {"time": DATES, "x": [0.1, 0.2]}, name="v")


@pytest.mark.parametrize("most_loaded", [0, 2**28])
def test_gaps_are_those_that_netcdf4_sees(field, most_loaded, monkeypatch):
    monkeypatch.setattr(read, "MOST_LOADED", most_loaded)
    kinds = {
        "ranged": ("f4", {"valid_range": np.array([2, 7], "f4")}),
        "floor": ("i4", {"valid_min": np.int32(3)}),
        "packed": ("i2", {"scale_factor": 0.1, "add_offset": 5.0, "valid_max": np.int16(10)}),
        "other_code": ("i2", {"missing_value": np.int16(4)}),
        "byte": ("u1", {}),
    }
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("time", 12)
        for name, (dtype, attrs) in kinds.items():
            file.createVariable(name, dtype, ("time",)).setncatts(attrs)
            file[name][:9] = np.arange(9)
    data = snjax.read("in.nc")
    with netCDF4.Dataset("in.nc") as file:
        for name in kinds:
            np.testing.assert_allclose(data[name], file[name][:].astype(float).filled(np.nan), atol=1e-6)
    assert np.isnan(snjax.read("in.nc", "byte", missing=5).byte[5])


def test_groups(field):
    field.coords.to_dataset().to_netcdf("in.nc")
    field.drop_vars(["time", "x"]).to_netcdf("in.nc", mode="a", group="a/b")
    xr.testing.assert_equal(snjax.read("in.nc").v, field)
    (-field).to_netcdf("in.nc", mode="a", group="c")
    with pytest.raises(ValueError, match=r"--part, from a/b, c"):
        snjax.read("in.nc")
    xr.testing.assert_equal(snjax.read("in.nc", part="c").v, -field)


@pytest.mark.parametrize("most_loaded", [0, 2**28])
def test_a_file_for_each_step(field, most_loaded, monkeypatch):
    monkeypatch.setattr(read, "MOST_LOADED", most_loaded)
    for i in range(4):
        field[i].assign_coords(forecast_period=i).to_netcdf(f"{9 - i}.nc")
    xr.testing.assert_equal(snjax.read("*.nc").v, field[:4])


@pytest.mark.parametrize("name", ["XTIME", "Times"])
def test_wrf_is_joined_by_its_dates(field, name):
    times = DATES if name == "XTIME" else np.array(DATES.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    run = xr.Dataset({"v": (("Time", "x"), field.values), name: ("Time", times)})
    run = run.assign_coords(XLAT=(("Time", "x"), np.tile([5.0, 6.0], (12, 1))))
    run.isel(Time=slice(5)).to_netcdf("b.nc")
    run.isel(Time=slice(5, None)).to_netcdf("a.nc")
    data = snjax.read("*.nc")
    np.testing.assert_array_equal(data.v, field)
    np.testing.assert_array_equal(data[name], DATES)
    assert data.XLAT.values.tolist() == [5, 6]


def test_months_since_other_starts_and_both_sides_of_2262(field):
    for name, year in (("a", 2001), ("b", 2000)):
        field.assign_coords(time=("time", np.arange(12), {"units": f"months since {year}-1-1"})).to_netcdf(f"{name}.nc")
    assert snjax.read("?.nc").time.dt.strftime("%Y-%m").values.tolist()[11:13] == ["2000-12", "2001-01"]
    for name, year in (("a", 2256), ("b", 2244)):
        time = xr.date_range(str(year), periods=12, freq="YS", calendar="standard", use_cftime=True)
        field.assign_coords(time=time).to_netcdf(f"{name}.nc")
    assert snjax.read("?.nc").time.dt.year.values.tolist() == list(range(2244, 2268))


@pytest.mark.parametrize("coord", [lambda i: {"plev": 500.0 + i}, lambda i: {"lat": ("x", [i, 9.0])}])
@pytest.mark.parametrize("declared", [True, False])
def test_other_grids_and_levels_are_refused(field, coord, declared):
    for i in range(2):
        part = field[6 * i : 6 * i + 6].assign_coords(coord(i)).to_dataset()
        (part if declared else part.reset_coords()).to_netcdf(f"{i}.nc")
    with pytest.raises(ValueError, match="another grid, level"):
        snjax.read("*.nc")


def test_no_variable_takes_the_height_of_another(snjax_, field):
    field.rename("tas").assign_coords(height=2.0).to_netcdf("a.nc")
    field.rename("uas").assign_coords(height=10.0).to_netcdf("b.nc")
    field.rename("pr").to_netcdf("c.nc")
    snjax_("test", "?.nc", "-o", "out.nc")
    result = xr.load_dataset("out.nc")
    assert (result.tas_height, result.uas_height, list(result.coords)) == (2, 10, ["x"])
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createVariable("pr", "f8", ("time", "x"))[:] = field.values
    assert "height" not in snjax.read("a.nc", "pr").variables
    assert snjax.read("a.nc", "tas").height == 2
