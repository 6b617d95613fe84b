import csv
import io
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support import assert_same, step

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def jump(rng):
    return rng.standard_normal(100) / 10 + step(100, 77, 5)


def test_the_projection_is_kept(snjax_, grid):
    grid.tas.attrs["grid_mapping"] = "pole"
    grid["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude"}
    grid.to_netcdf("in.nc")
    snjax_("locate", "in.nc", "-o", "out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert file[file["shift"].grid_mapping].grid_mapping_name == "rotated_latitude_longitude"
        assert (file.Conventions, file["lat"].ncattrs()) == ("CF-1.9", [])
    result = grid.sncusum.test()
    assert result.tas_pvalue.grid_mapping in result.coords


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(("start", "unit"), [("1500", "Y"), ("2200", "Y"), ("2000", "ns"), ("2000", "s")])
@pytest.mark.parametrize("out", ["out.nc", "out.zarr"])
def test_far_fine_and_blank_dates_open_again(jump, tmp_path, start, unit, out):
    time = np.datetime64(start, unit) + np.arange(100)
    time = time.astype("M8[s]") if unit == "Y" else time
    result = xr.DataArray([np.ones(100), jump], {"x": [0, 1], "time": time}).chunk().sncusum.locate()
    result.to_netcdf(tmp_path / out) if out == "out.nc" else result.to_zarr(tmp_path / out, zarr_format=2)
    blank, date = xr.load_dataset(tmp_path / out).time.values
    assert (np.datetime64(date.isoformat()) if unit == "Y" else date) == time[77]
    assert blank.year == 1 if unit == "Y" else np.isnat(blank)


def test_a_csv_has_a_row_for_each_series(snjax_, rng):
    names = ["Oslo\r=1+1", "Bergen"]
    variables = {"u": (("time", "a"), rng.normal(size=(40, 2))), "v": (("time", "b"), rng.normal(size=(40, 3)))}
    xr.Dataset(variables, {"a": names}).to_netcdf("in.nc")
    snjax_("test", "in.nc", "-o", "out.csv")
    with Path("out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["a"] for row in rows] == [*names, "", "", ""]
    assert [row["v_n_valid"] for row in rows] == ["", "", "40", "40", "40"]


@pytest.mark.parametrize(
    ("time", "said"),
    [
        (1_700_000_000 + np.arange(100), "1700000077 "),
        (86_000 + np.arange(100) / 1000, "86000.077 "),
        (pd.date_range("2020-01-01 12:00", periods=100, freq="4ms"), "2020-01-01T12:00:00.308 "),
    ],
)
def test_the_summary_has_the_digits_of_the_axis(snjax_, jump, time, said):
    pd.DataFrame({"time": time, "v": jump}).to_csv("in.csv", index=False)
    first, _, finding, *_ = snjax_("locate", "in.csv").out.splitlines()
    assert first.startswith("Read in.csv: 100 steps of time from")
    assert said in finding


def test_a_name_that_the_terminal_lacks(snjax_, jump, monkeypatch):
    pd.DataFrame({"Łódź": jump}).to_csv("in.csv", index=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    snjax_("test", "in.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv").series[0] == "Łódź"


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (["--period", "year"], {"period": "year"}),
        (["--season", "11,12,1"], {"season": "NDJ"}),
        (["--min-size", 100], {"min_size": 100}),
    ],
)
def test_flags_reach_the_accessor(snjax_, rng, flags, keywords):
    time = pd.date_range("1960", periods=480, freq="MS")
    data = xr.DataArray(rng.standard_normal(480) + step(480, 420, 3), {"time": time}, name="v")
    data.to_netcdf("in.nc")
    snjax_("locate", "in.nc", *flags, "-o", "out.nc")
    assert_same(xr.load_dataset("out.nc"), data.sncusum.locate(**keywords))
