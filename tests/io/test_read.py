from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr

from snjax._io import read
from support import assert_same, reference

FORMATS = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]


def test_a_single_step_is_counted_in_the_singular(tmp_path):
    xr.Dataset({"tas": ("time", [280.0])}, {"time": [2000]}).to_netcdf(tmp_path / "in.nc")
    assert read.read(tmp_path / "in.nc").read_as.startswith("1 step of time")


def result_of(snjax_, *args):
    snjax_("test", *args, "-o", "out.nc", "--overwrite")
    return xr.load_dataset("out.nc")


@pytest.mark.parametrize("version", FORMATS)
def test_packed_integers_and_another_name_for_time(snjax_, grid, version):
    packing = {"dtype": "int16", "scale_factor": 2e-4, "add_offset": 281.0, "_FillValue": -32768}
    grid.rename(time="t_counter").to_netcdf("in.nc", format=version, engine="netcdf4", encoding={"tas": packing})
    assert_same(result_of(snjax_, "in.nc"), grid.tas.sncusum.test(), atol=5e-3)


@pytest.mark.parametrize("most_loaded", [0, 2**28])
def test_several_files_are_joined_in_time(snjax_, grid, most_loaded, monkeypatch):
    monkeypatch.setattr(read, "MOST_LOADED", most_loaded)
    Path("run").mkdir()
    grid.isel(time=slice(37, None)).to_netcdf("run/a.nc")
    grid.isel(time=slice(37)).to_netcdf("run/b.nc")
    for files in (["run/a.nc", "run/b.nc"], ["run/*.nc"], ["run"]):
        assert_same(result_of(snjax_, *files), grid.tas.sncusum.test())


@pytest.mark.on_numpy
def test_files_of_different_variables_and_files_that_do_not_fit(snjax_, grid):
    grid.to_netcdf("a.nc")
    grid.rename(tas="pr").to_netcdf("b.nc")
    assert {"tas_pvalue", "pr_pvalue"} <= set(result_of(snjax_, "a.nc", "b.nc"))
    for other, said in [
        (grid, "same times"),
        (grid.isel(lat=[0]), "another grid"),
        (grid.tas.assign_attrs(units="degC"), "units"),
    ]:
        other.to_netcdf("c.nc")
        assert said in snjax_("test", "a.nc", "c.nc", status=2).err


@pytest.mark.on_numpy
def test_undeclared_fill_values_and_months_since(snjax_, grid):
    odd = grid.fillna(9.969209968386869e36).assign_coords(
        time=("time", np.arange(100), {"units": "months since 1900-01-01"})
    )
    odd.to_netcdf("in.nc", encoding={"tas": {"_FillValue": None, "dtype": "float32"}})
    assert_same(result_of(snjax_, "in.nc"), grid.tas.sncusum.test())


@pytest.mark.on_numpy
@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.98])
def test_a_cut_file_is_refused(snjax_, grid, version, unlimited, kept):
    grid.to_netcdf("in.nc", format=version, engine="netcdf4", unlimited_dims=unlimited)
    whole = Path("in.nc").read_bytes()
    Path("cut.nc").write_bytes(whole[: int(kept * len(whole))])
    assert "cannot read cut.nc" in snjax_("test", "cut.nc", status=2).err


@pytest.mark.on_numpy
@pytest.mark.parametrize("name", ["a.nc", "a.edf", "a.set", "a.fif", "a.bin"])
def test_a_wrong_or_absent_file_is_refused(snjax_, name, rng):
    assert "no file" in snjax_("test", name, status=2).err
    Path(name).write_bytes(rng.bytes(3000))
    assert f"cannot read {name}" in snjax_("test", name, status=2).err


@pytest.mark.on_numpy
def test_a_recording_whole_and_cut(snjax_, rng):
    raw = mne.io.RawArray(rng.standard_normal((2, 5000)), mne.create_info(2, 100.0, "eeg"), verbose="error")
    raw.save("a_raw.fif", verbose="error")
    assert "2 series tested" in snjax_("test", "a_raw.fif").out
    Path("b_raw.fif").write_bytes(Path("a_raw.fif").read_bytes()[:20_000])
    assert "cannot read" in snjax_("test", "b_raw.fif", status=2).err


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("australia_daily_tmin.nc", ["--period", 365.25], "8 series tested"),
        ("climate/ahccd_1950-2013.nc", ["--period", 365], "pr: 3 series tested"),
        ("climate/o3_GFDL-ESM4_1850-1949.nc", ["--period", 12], "o3: "),
        ("climate/tas_HadGEM2-ES", ["--period", 12], "4 series tested"),
        ("eeg/test_raw.set", [], "32 series tested"),
        ("eeg/test_reduced.edf", [], "138 series tested"),
    ],
)
def test_real_files(snjax_, name, flags, said):
    assert said in snjax_("test", reference(f"data/{name}"), *flags, "-o", "out.nc").out
