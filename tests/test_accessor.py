import numpy as np
import pytest
import xarray as xr

import snjax
from support import NoCompute, assert_same, sample, step


def monthly(rng, calendar="standard", n=120):
    time = xr.date_range("1990-01-01", periods=n, freq="MS", calendar=calendar, use_cftime=calendar != "standard")
    values = rng.standard_normal((n, 3)) + np.outer(step(n, 70), [0, 8, np.nan])
    coords = {
        "time": time,
        "site": ["a", "b", "c"],
        "height": ("site", [1, 2, 3], {"bounds": "x", "checked": True}),
    }
    return xr.DataArray(values, coords, ("time", "site"), "tas", {"units": "K"})


@pytest.fixture
def da(rng):
    return monthly(rng)


def test_labels_and_attributes(da):
    result = da.sncusum.test(dim="time", alpha=0.01)
    assert_same(result, snjax.test(da.values, axis=0, alpha=0.01))
    assert set(result.coords) == {"site", "height"}
    assert result.status.flag_meanings.split()[int(result.status.sel(site="c"))] == "all_missing"
    assert (result.method, result.alpha, result.snjax_version) == ("calibrated", 0.01, snjax.__version__)
    assert all("long_name" in field.attrs for field in result.values())


def test_a_dataset_gives_fields_for_each_variable_along_time(da):
    data = xr.Dataset(
        {
            "tas": da,
            "index": da[:, 1].drop_vars(["site", "height"]),
            "area": da[0].drop_vars("time"),
            "edges": da,
        }
    )
    data.time.attrs["bounds"] = "edges"
    result = data.sncusum.test()
    assert {name.removesuffix("_pvalue") for name in result if name.endswith("_pvalue")} == {"tas", "index"}
    assert result.index_pvalue == pytest.approx(result.tas_pvalue[1].item())


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "zarr"])
def test_a_lazy_result_saves_as_it_is(da, engine, tmp_path):
    with NoCompute():
        result = da.chunk(time=7).sncusum.test(method=snjax.Paper(center=False), correction="fdr")
    result.to_zarr(tmp_path / "r", zarr_format=2) if engine == "zarr" else result.to_netcdf(
        tmp_path / "r", engine=engine
    )
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "r", engine=engine), result.compute())


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_the_order_of_time_does_not_matter(calendar, rng):
    da = monthly(rng, calendar)
    for other in (da[::-1], da[rng.permutation(120)], da[rng.permutation(120)].chunk(time=9)):
        assert_same(other.sncusum.test(), da.sncusum.test())


@pytest.mark.parametrize(
    "labels",
    [xr.date_range("2000-01-15", periods=120, freq=f) for f in ("MS", "D", "YS")] + [np.arange(120) / 128],
)
def test_missing_dates_are_gaps(labels, da):
    da = da.assign_coords(time=labels)
    present = ~np.isin(np.arange(120), [5, *range(40, 63)])
    expected = da.where(xr.DataArray(present, dims="time")).sncusum.test(period=12)
    assert_same(da[present].sncusum.test(period=12), expected)
    assert_same(da[present].chunk(time=10).sncusum.test(period=12), expected)


def test_a_repeated_date_is_named_and_does_not_shift_the_seasons(da):
    doubled = xr.concat([da[:25], da[24:]], "time")
    with pytest.warns(UserWarning, match="repeats 1992-01-01"):
        assert_same(doubled.sncusum.test(period=12), da.sncusum.test(period=12))
    with pytest.warns(UserWarning, match="repeats 1992-01-01"):
        assert doubled.sncusum.test().n_valid[0] == 121


def test_uneven_spacing_gets_a_warning(da, rng):
    with pytest.warns(UserWarning, match="uneven"):
        assert_same(da.assign_coords(time=rng.random(120).cumsum()).sncusum.test(), da.sncusum.test())


@pytest.mark.on_numpy
def test_the_time_dimension_is_found_or_asked_for(da):
    assert da.rename(time="t").sncusum.test().dim == "t"
    with pytest.raises(ValueError, match="'time', 'site'"):
        da.sncusum.test(dim="year")
    with pytest.raises(ValueError, match="which dimension"):
        xr.DataArray(da.values).sncusum.test()
    with pytest.raises(TypeError, match="keyword argument 'axis'"):
        da.sncusum.test(axis=0)


def test_a_warming_grid_in_kelvin_and_celsius():
    kelvin = sample("A1B_north_america.nc").air_temperature
    result = kelvin.sncusum.test(dim="time")
    assert result.reject.mean() >= 0.99
    assert_same((kelvin - 273.15).sncusum.test(dim="time"), result)
    assert (abs(kelvin.sncusum.test(backend="numpy").pvalue - result.pvalue) < 1e-3).mean() >= 0.995


@pytest.mark.filterwarnings("ignore:the record spans")
def test_land_is_all_missing():
    sea = sample("ostia_monthly.nc").surface_temperature
    result = sea.sncusum.test(dim="time", period=12)
    np.testing.assert_array_equal(result.status, np.where(sea.isnull().all("time"), snjax.Status.ALL_MISSING, 0))
    assert (abs(sea.sncusum.test(period=12, backend="numpy").pvalue - result.pvalue) > 1e-3).mean() <= 0.002
