from pathlib import Path

import pytest
import xarray as xr

pytestmark = pytest.mark.on_numpy


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("source", "out"),
    [
        ("store.zarr/raw", "store.zarr"),
        ("store.zarr/inner.nc", "store.zarr"),
        ("store.zarr/raw", "store.zarr/raw/tas/out.zarr"),
        ("to_raw", "store.zarr"),
        ("store.zarr/raw", "to_store.zarr"),
        ("store.zarr/raw", "to_raw/out.nc"),
        ("store.zarr/to_outer.nc", "store.zarr"),
        ("through_store.nc", "store.zarr"),
        ("borrowing.zarr", "store.zarr"),
        ("outer.nc", "hard.nc"),
    ],
)
def test_no_input_is_ever_replaced(snjax_, grid, source, out):
    grid.to_zarr("store.zarr", group="raw", zarr_format=2)
    grid.to_netcdf("store.zarr/inner.nc")
    grid.to_netcdf("outer.nc")
    grid.drop_vars("tas").to_zarr("borrowing.zarr", zarr_format=2)
    Path("hard.nc").hardlink_to("outer.nc")
    for link, target in {
        "to_raw": "store.zarr/raw",
        "to_store.zarr": "store.zarr",
        "store.zarr/to_outer.nc": "../outer.nc",
        "through_store.nc": "store.zarr/to_outer.nc",
        "borrowing.zarr/tas": "../store.zarr/raw/tas",
    }.items():
        Path(link).symlink_to(target)
    before = contents()
    assert "input" in snjax_("test", source, "-o", out, "--overwrite", status=2).err
    assert contents() == before


@pytest.mark.parametrize(("out", "mode"), [("out.nc", 0o600), ("out.zarr", 0o750)])
def test_only_overwrite_replaces_and_it_keeps_the_permissions(snjax_, grid, out, mode):
    grid.to_netcdf("in.nc")
    snjax_("test", "in.nc", "-o", out)
    Path(out).chmod(mode)
    assert "--overwrite" in snjax_("test", "in.nc", "-o", out, "--alpha", 0.1, status=2).err
    assert xr.load_dataset(out).alpha == 0.05
    snjax_("test", "in.nc", "-o", out, "--alpha", 0.1, "--overwrite")
    assert xr.load_dataset(out).alpha == 0.1
    assert Path(out).stat().st_mode & 0o777 == mode
