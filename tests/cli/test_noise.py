import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def tas(rng, tmp_path):
    """Three members at 20 sites, of noise that wanders. The first site warms."""
    values = np.cumsum(rng.standard_normal((3, 20, 400)), -1) / 20 + rng.standard_normal((3, 20, 400))
    values[:, 0, 350:] += 9
    whole = xr.DataArray(values, {"site": range(20), "time": range(1600, 2000)}, ["member", "site", "time"], name="tas")
    whole[0, :, :300].rename("run").to_netcdf(tmp_path / "run.nc")
    whole[..., 300:].to_netcdf(tmp_path / "tas.nc")
    return whole


def test_the_summary_gives_both_counts_and_a_file_says_which_it_holds(tas, snjax_):
    short, auto, long = (snjax.test(tas.values[..., 300:], memory=m).reject.sum() for m in ("short", "auto", "long"))
    assert len({short, auto, long, 0}) == 4
    both = f"{short} changed at level 0.05; {auto} with --memory auto"
    assert (
        f"{auto} changed at level 0.05, allowing for autocorrelation\n"
        in snjax_("test", "tas.nc", "--memory", "auto").out
    )
    assert both in snjax_("test", "tas.nc", "-o", "short.csv").out
    assert (
        f"{long} changed at level 0.05, allowing for long memory\n"
        in snjax_("segment", "tas.nc", "--memory", "long").out
    )
    assert set(pd.read_csv("short.csv").noise) == {"short memory"}


def test_a_control_is_read_and_never_replaced(tas, snjax_):
    snjax_("test", "tas.nc", "--control", "run.nc", "-o", "out.nc", "--plot", "out.png")
    result = xr.load_dataset("out.nc")
    expected = snjax.test(tas.values[..., 300:], control=tas.values[0, :, :300])
    np.testing.assert_allclose(result.pvalue, expected.pvalue)
    assert (result.noise, result.control) == ("control", "run.nc")
    snjax_("test", "tas.nc", "--control", "run.nc", "-o", "run.nc", "--overwrite", status=2)
    assert "only one" in snjax_("test", "tas.nc", "--control", "run.nc", "--memory", "long", status=2).err


@pytest.mark.parametrize("command", ["locate", "segment", "shape"])
@pytest.mark.parametrize("flags", [("--memory", "long"), ("--control", "run.nc"), ("--replicates", "member")], ids=str)
def test_every_command_takes_every_description(tas, snjax_, command, flags):
    snjax_(command, "tas.nc", *flags, "-o", "out.nc", "--plot", "out.png")
    keyword = flags[0].removeprefix("--")
    given = {"memory": "long", "control": tas.values[0, :, :300], "replicates": 0}[keyword]
    expected, result = getattr(snjax, command)(tas.values[..., 300:], **{keyword: given}), xr.load_dataset("out.nc")
    field = {"locate": "lower", "segment": "changes", "shape": "step"}[command]
    np.testing.assert_allclose(result[field], getattr(expected, field))
    assert keyword in result.noise


@pytest.mark.parametrize("command", ["locate", "segment"])
@pytest.mark.parametrize("flags", [("--control", "run.nc"), ("--replicates", "member")], ids=str)
def test_joint_changes_are_drawn_with_a_control_or_replicates(tas, snjax_, command, flags, tmp_path):
    assert "1950" in snjax_(command, "tas.nc", *flags, "--joint", "site", "--plot", "out.png").out
    assert (tmp_path / "out.png").exists()


def test_replicates_leave_the_result(tas, snjax_):
    printed = snjax_("test", "tas.nc", "--replicates", "member", "-o", "out.nc", "--plot", "out.png").out
    assert "across the replicates" in printed
    np.testing.assert_allclose(xr.load_dataset("out.nc").pvalue, snjax.test(tas.values[..., 300:], replicates=0).pvalue)
