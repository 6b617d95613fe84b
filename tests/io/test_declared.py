"""What a file declares is obeyed."""

import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax

pytestmark = pytest.mark.on_numpy

MONTHS = pd.date_range("1961-01-01", periods=481, freq="MS")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_a_mean_dated_by_its_end_belongs_to_the_month_before(calendar, rng):
    edges = xr.date_range("1961-01-01", periods=481, freq="MS", calendar=calendar, use_cftime=calendar != "standard")
    true = xr.DataArray(rng.standard_normal(480), {"time": edges[:-1]}, name="t")
    late = (
        true.assign_coords(time=edges[1:]).to_dataset().assign(bounds=(("time", "end"), np.c_[edges[:-1], edges[1:]]))
    )
    late.time.attrs["bounds"] = "bounds"
    late.to_netcdf("in.nc", encoding={"time": {"units": "days since 1961-01-01"}})
    expected = true.sncusum.test(season="DJF").statistic
    assert "middle of its time bounds" in snjax.read("in.nc").read_as
    np.testing.assert_allclose(snjax.read("in.nc").t.sncusum.test(season="DJF").statistic, expected)
    with xr.open_dataset("in.nc") as opened:
        np.testing.assert_allclose(opened.sncusum.test(season="DJF").t_statistic, expected)
        with pytest.warns(UserWarning, match="bounds"):
            opened.t.sncusum.test(season="DJF")


@pytest.mark.parametrize("offset", ["+09:00", "-03:30"])
def test_zoned_months_stay_in_their_month(offset):
    Path("in.csv").write_text(
        "date,a\n" + "".join(f"{day:%F}T00:00:00{offset},{i % 7}\n" for i, day in enumerate(MONTHS))
    )
    np.testing.assert_array_equal(snjax.read("in.csv").time, MONTHS)


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "incomplete"])
def test_stations_with_their_own_times(layout, rng):
    table = pd.DataFrame(rng.standard_normal((40, 3)), MONTHS[:40], ["Hill", "Coast", "Town"])
    table.iloc[:7, 0] = table.iloc[30:, 1] = np.nan
    long = table.set_axis(range(3), axis=1).T.stack().dropna()
    long = long.iloc[rng.permutation(len(long))] if layout == "indexed" else long
    station, time = (long.index.get_level_values(i).values for i in range(2))
    data = xr.Dataset({"t": ("obs", long.values)}, {"time": ("obs", time)}, {"featureType": "timeSeries"})
    if layout == "contiguous":
        data["row_size"] = ("station", np.bincount(station), {"sample_dimension": "obs"})
    elif layout == "indexed":
        data["number"] = ("obs", station, {"instance_dimension": "station"})
    else:
        turn = pd.Series(station).groupby(station).cumcount().values
        values, times = np.full((3, 40), np.nan), np.full((3, 40), np.datetime64("NaT", "ns"))
        values[station, turn], times[station, turn] = long.values, time
        data = xr.Dataset({"t": (("station", "obs"), values)}, {"time": (("station", "obs"), times)}, data.attrs)
    data.assign_coords(name=("station", list(table), {"cf_role": "timeseries_id"})).to_netcdf("in.nc")
    pd.testing.assert_frame_equal(
        snjax.read("in.nc").t.T.to_pandas(), table, check_names=False, check_freq=False, check_index_type=False
    )


@pytest.mark.parametrize(("stored", "flag", "meant"), [("i1", "true", 200), ("u1", "false", -56)])
def test_unsigned_in_both_directions(stored, flag, meant):
    raw = np.full(30, 200, "u1").view(stored)
    xr.Dataset({"a": ("time", raw, {"_Unsigned": flag})}, {"time": MONTHS[:30]}).to_netcdf("in.nc")
    assert (snjax.read("in.nc").a == meant).all()


def test_a_record_whose_time_was_never_written():
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time").units = "days since 2000-01-01"
        file["time"][:30] = np.arange(30)
        file.createVariable("a", "f4", "time")[:31] = np.arange(31)
    with pytest.warns(UserWarning, match="1 of the steps of 'time' have no time"):
        data = snjax.read("in.nc")
    np.testing.assert_array_equal(data.time, pd.date_range("2000", periods=30))


@pytest.mark.parametrize("version", [2, 3])
def test_a_fill_of_zero_is_a_gap_only_where_it_stands_apart(version, rng):
    rain, kelvin = rng.exponential(size=60) * (rng.random(60) < 0.5), 280 + rng.standard_normal(60)
    kelvin[50:] = 0
    data = xr.Dataset({"rain": ("time", rain), "kelvin": ("time", kelvin)}, {"time": MONTHS[:60]})
    fill = {"_FillValue": 0.0} if version == 2 else {"fill_value": 0.0, "_FillValue": None}
    data.to_zarr("in.zarr", zarr_format=version, encoding=dict.fromkeys(data, fill), consolidated=False)
    with pytest.warns(UserWarning, match="0 in kelvin is taken to mark a gap"):
        found = snjax.read("in.zarr")
    np.testing.assert_array_equal(found.rain, rain)
    np.testing.assert_array_equal(found.kelvin, np.where(kelvin, kelvin, np.nan))


@pytest.mark.parametrize("units", [1, "months since the flood", "days since 2000-01-01"])
def test_odd_units_cost_the_other_variables_nothing(units):
    odd = ("time", np.r_[np.arange(29.0), 1e30], {"units": units})
    xr.Dataset({"a": ("time", np.arange(30.0)), "odd": odd}, {"time": MONTHS[:30]}).to_netcdf("in.nc")
    np.testing.assert_array_equal(snjax.read("in.nc", var="a").time, MONTHS[:30])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.extra("rioxarray")
def test_a_mask_band():
    import rasterio

    shape = {"width": 2, "height": 1, "count": 3, "dtype": "int16", "transform": rasterio.Affine.scale(10)}
    with rasterio.open("in.tif", "w", nodata=4, **shape) as file:
        file.write(np.arange(6, dtype="int16").reshape(3, 1, 2))
        file.write_mask(np.array([[True, False]]))
        file.descriptions = ("2001-01-01", "2002-01-01", "2003-01-01")
    np.testing.assert_array_equal(snjax.read("in.tif").value[:, 0], [[0, np.nan], [2, np.nan], [np.nan, np.nan]])


def test_a_zip_of_variables_under_any_name(rng):
    data = xr.Dataset({name: ("time", rng.standard_normal(30)) for name in "ab"}, {"time": MONTHS[:30]})
    with zipfile.ZipFile("download.nc", "w") as file:
        for name in data:
            data[[name]].to_netcdf(f"{name}.nc")
            file.write(f"{name}.nc")
    xr.testing.assert_equal(snjax.read("download.nc"), data)


@pytest.mark.parametrize("attribute", ["nodata", "NODATA_value", "nodatavals", "fill_value", "data_ignore_value"])
@pytest.mark.parametrize("name", ["in.nc", "in.zarr"])
def test_a_code_for_gaps_under_another_name(attribute, name, rng):
    stored = rng.integers(0, 9, 481).astype("int16")
    data = xr.DataArray(stored, {"time": MONTHS}, name="nir", attrs={attribute: 0})
    for each in (data.to_dataset(), data.drop_attrs().to_dataset().assign_attrs({attribute: 0})):
        each.to_netcdf(name) if name == "in.nc" else each.to_zarr(name, mode="w")
        np.testing.assert_array_equal(snjax.read(name).nir, np.where(stored == 0, np.nan, stored))
    assert data.sncusum.trend().n_valid == np.count_nonzero(stored)


def test_nodata_names_the_packed_code_after_xarray_has_unpacked(rng):
    stored = rng.choice([0, 1, 1000, 1001, 1002], 481).astype("uint16")  # 1000 unpacks to zero
    attrs = {"nodata": 0, "scale_factor": np.float32(1e-4), "add_offset": np.float32(-0.1)}
    xr.DataArray(stored, {"time": MONTHS}, name="nir", attrs=attrs).to_netcdf("in.nc")
    for data in (xr.load_dataarray("in.nc"), snjax.read("in.nc").nir):
        assert data.sncusum.trend().n_valid == np.count_nonzero(stored)


@pytest.mark.extra("rioxarray")
@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_a_geotiff_that_declares_its_gaps_in_tags(rng):
    import rasterio

    stored = rng.integers(0, 9, (30, 2, 2)).astype("int16")
    with rasterio.open("in.tif", "w", "GTiff", 2, 2, 30, dtype="int16") as file:
        file.write(stored)
        file.update_tags(nodata=0, valid_max=7)
    np.testing.assert_array_equal(snjax.read("in.tif").value, np.where(np.isin(stored, [0, 8]), np.nan, stored))


def test_units_that_udunits_lacks_come_with_an_equal_that_it_has(rng):
    da = xr.DataArray(rng.standard_normal(481), {"time": MONTHS}, attrs={"units": "K"})
    fit = da.sncusum.trend(per="decade")
    assert (fit.slope.units, fit.slope.udunits, fit.Conventions) == ("K/decade", "K/(10 year)", "none")
    assert da.sncusum.trend(per="year").Conventions.startswith("CF")
