import contextlib
import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster

from snjax import features
from snjax._api import request
from snjax._cli import analyse
from support import assert_same


@pytest.fixture
def grid_file(grid, snjax_):
    grid.to_netcdf("in.nc")
    return "in.nc"


@pytest.mark.parametrize("out", ["out.nc", "out.zarr"])
def test_summary_and_result(snjax_, grid, grid_file, out):
    printed = snjax_("test", grid_file, "--alpha", 0.01, "--correction", "fdr", "-o", out).out
    assert "5 series tested, 1 untestable (1 all missing), 2 changed" in printed
    assert "Those 2 cover 40% of the tested area." in printed
    assert_same(xr.load_dataset(out), grid.tas.sncusum.test(alpha=0.01, correction="fdr"))


@pytest.mark.on_numpy
def test_the_summary_weighs_the_cells_by_their_area(snjax_, grid):
    grid.assign_coords(lat=[0, 60]).isel(lon=[1]).to_netcdf("in.nc")  # from 30° S to 30° N, and from there to the pole
    assert "That one covers 67% of the area." in snjax_("test", "in.nc", "--alpha", 0.001).out


@pytest.mark.on_numpy
@pytest.mark.parametrize("buffering", [1, -1], ids=["by line", "by block"])
def test_a_closed_pipe_costs_no_result(snjax_, grid_file, buffering):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w", buffering) as pipe, contextlib.redirect_stdout(pipe):
        assert not snjax_("test", grid_file, "-o", "out.csv").err
    assert len(pd.read_csv("out.csv")) == 6


def test_names_stay_text_in_a_csv(snjax_, grid):
    grid.assign_coords(lon=["=1+1", "@x", "ok"], lat=[-10, 20]).rename(lon="+lon").to_zarr("in.zarr", zarr_format=2)
    snjax_("test", "in.zarr", "-o", "out.csv")
    table = pd.read_csv("out.csv")
    assert table["'+lon"].tolist() == ["'=1+1", "'@x", "ok"] * 2
    assert table.lat[0] == -10


@pytest.mark.on_numpy
def test_demo_can_run_twice(snjax_):
    said = snjax_("demo").out
    assert "1,813 series tested" in said
    assert "The likeliest shape is a bend" in said
    snjax_("demo")
    assert sorted(map(str, Path().iterdir())) == [
        "snjax_demo-2.nc",
        "snjax_demo-2.png",
        "snjax_demo.nc",
        "snjax_demo.png",
    ]
    result = xr.load_dataset("snjax_demo.nc")
    assert result.reject.mean() >= 0.99
    assert (result.source, result.memory) == ("snjax.test", "pooled")


@pytest.mark.on_numpy
@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--var", "pr"], "these do: tas"),
        (["--dim", "t"], "'time', 'lat', 'lon'"),
        (["--alpha", "7"], "between 0 and 1"),
        (["--method", "best"], "calibrated"),
        (["-o", "out.txt"], ".nc"),
        (["-o", "nowhere/out.nc"], "no folder"),
        (["-o", "in.nc", "--overwrite"], "is an input"),
    ],
)
def test_a_mistake_gets_one_line(snjax_, grid_file, flags, said):
    assert said in snjax_("test", grid_file, *flags, status=2).err


@pytest.mark.on_numpy
@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 2)])
def test_a_fault_while_writing_harms_nothing(snjax_, grid_file, fault, status, monkeypatch):
    def fail(path, *_):
        path.write_text("half")
        raise fault

    Path("out.nc").write_text("precious")
    monkeypatch.setattr(analyse, "write_picture", fail)
    snjax_("test", grid_file, "-o", "out.nc", "--plot", "out.png", "--overwrite", status=status)
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]  # noqa: PTH208
    assert Path("out.nc").read_text() == "precious"


@pytest.mark.on_numpy
def test_locate_and_segment_print_dates_and_draw(snjax_, grid_file):
    assert "1960-01-01 (1960-01-01 to 1960-01-01), shift +" in snjax_("locate", grid_file, "--plot", "a.png").out
    assert (
        "2 changed at level 0.001"
        in snjax_("segment", grid_file, "--alpha", 0.001, "--max-changes", 2, "-o", "a.csv").out
    )
    assert pd.read_csv("a.csv").changes.tolist() == [-1, -1, 60, -1, -1, -1, 60, -1, -1, -1, -1, -1]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flag", "feature"),
    [
        ("rank", "rank"),
        ("autocovariance:1,2", features.autocovariance([1, 2])),
        ("exceedance:0.7", features.exceedance(0.7)),
    ],
)
@pytest.mark.on_numpy
def test_features_and_joint(snjax_, grid, grid_file, flag, feature):
    snjax_("test", grid_file, "--feature", flag, "--joint", "lat", "--joint", "lon", "-o", "out.nc")
    assert_same(xr.load_dataset("out.nc"), grid.tas.sncusum.test(feature=feature, joint=["lat", "lon"]))


@pytest.mark.on_numpy
def test_on_a_cluster(snjax_, grid):
    grid.chunk(time=7).to_zarr("in.zarr", zarr_format=2)
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        snjax_(
            "test", Path("in.zarr").resolve(), "--scheduler", cluster.scheduler_address, "--period", 4, "-o", "out.nc"
        )
    assert_same(xr.load_dataset("out.nc"), grid.tas.sncusum.test(period=4))


@pytest.mark.on_numpy
def test_a_result_of_format_1_has_these_names(snjax_, grid_file):
    """Names may be added. Any other change here needs a new format version, and a migration."""
    for command, fields in {
        "test": "statistic pvalue reject status n_valid persistence",
        "locate": "index lower upper first_change before after shift shift_lower shift_upper status "
        + "time time_lower time_upper time_first_change",
        "segment": "changes time n_changes status lower upper time_lower time_upper pvalue shift "
        + "shift_lower shift_upper",
        "trend": "slope lower upper pvalue reject status n_valid detectable",
        "shape": "best step trend bend index time change status",
    }.items():
        snjax_(command, grid_file, "-o", f"{command}.nc")
        result = xr.load_dataset(f"{command}.nc")
        assert (set(result), result.snjax_format_version) == (set(fields.split()), 1)


@pytest.mark.on_numpy
def test_a_picture_does_not_compute_the_result_again(snjax_, grid_file, monkeypatch):
    jobs, run = [], request.run
    monkeypatch.setattr(request, "run", lambda job, *more: jobs.append(job) or run(job, *more))
    snjax_("test", grid_file)
    without = list(jobs)
    snjax_("test", grid_file, "--plot", "a.png")
    assert [job for job in jobs if job in without] == 2 * without != []
