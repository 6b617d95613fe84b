import numpy as np
import pytest
import xarray as xr

import snjax
from support import NoCompute

pytestmark = pytest.mark.on_numpy


def line(time, values, **attrs):
    return xr.DataArray(values, {"time": ("time", time, attrs)}, name="tas", attrs={"units": "K"})


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_give_a_slope_per_year_or_decade(calendar):
    months = np.arange(480)
    time = xr.date_range("1981", periods=480, freq="MS", calendar=calendar)
    tas = line(time, 0.02 * months / 12 + 5 * np.cos(months * np.pi / 6))
    for options in ({"period": "year"}, {"season": "DJF"}):
        assert tas[::-1].sncusum.trend(**options).slope == pytest.approx(0.02, rel=1e-4)
    with NoCompute():
        found = tas.chunk(time=100).sncusum.trend(period="year", per="decade")
    assert found.slope.compute() == pytest.approx(0.2, rel=1e-4)
    assert [found[name].units for name in ("slope", "lower", "upper")] == ["K/decade"] * 3
    assert found.per == "decade"
    assert "time_lower" not in found


@pytest.mark.parametrize("chunks", [-1, 70])
def test_uneven_dates_count_as_they_are(rng, chunks):
    days = np.sort(rng.choice(10**6, 300, replace=False)) ** 2 / 10**8
    time = np.datetime64("2000-01-01", "s") + (days * 86_400).astype("m8[s]")
    tas = line(time, 3 * days).chunk(time=chunks)
    assert tas.sncusum.trend(per="day").slope.compute() == pytest.approx(3, rel=1e-6)
    assert tas.sncusum.shape().best == snjax.Shape.TREND


@pytest.mark.parametrize(
    ("attrs", "per", "slope", "units"),
    [
        ({"units": "s"}, None, 2, "K/s"),
        ({"units": "s"}, "minute", 120, "K/minute"),
        ({"units": "years BP"}, "century", -200, "K/century"),
        ({"units": "ka"}, None, -2, "K/ka"),
        ({"units": "m"}, None, 2, "K/m"),
    ],
)
def test_other_labels_give_their_own_unit(attrs, per, slope, units):
    time = 0.5 * np.arange(40)
    found = line(time, 2 * time, **attrs).sncusum.trend(per=per).slope
    assert (float(found), found.units) == (pytest.approx(slope), units)


def test_without_labels_the_slope_is_per_step():
    bare = xr.DataArray(np.arange(30.0), dims="time", attrs={"units": "K"})
    assert bare.sncusum.trend().slope.units == "K/step"
    with pytest.raises(ValueError, match="needs dates"):
        bare.sncusum.trend(per="decade")
    with pytest.raises(ValueError, match="century"):
        bare.sncusum.trend(per="decades")


def test_an_axis_named_step_leaves_that_field_alone():
    found = xr.DataArray(np.repeat([0.0, 1], 20), {"step": 100 + np.arange(40)}).sncusum.shape()
    assert (float(found.step), int(found.time)) == (pytest.approx(1), 120)


def test_results_are_labelled_and_survive_a_file(grid, tmp_path):
    found = grid.tas.sncusum.shape()
    assert found.time[0, 1].item().year == 1960
    assert found.change[0, 1] == pytest.approx(3, abs=0.2)
    assert (found.change.units, int(found.best[1, 2])) == ("K", -1)
    for result in (found, grid.sncusum.trend(correction="fdr")):
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_equal(
            xr.load_dataset(tmp_path / "result.nc").drop_vars("time", errors="ignore"),
            result.drop_vars("time", errors="ignore"),
        )
