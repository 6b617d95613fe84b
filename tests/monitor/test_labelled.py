"""`da.sncusum.monitor`, its saved state, its command and its pictures."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from support import NoCompute, step

pytestmark = pytest.mark.on_numpy

N = 260
UNEVEN = pd.Timestamp("2000-01-05") + pd.to_timedelta(np.cumsum(np.random.default_rng(0).integers(9, 40, N)), "D")
AXES = {
    "months": (pd.date_range("2000", periods=N, freq="MS"), "year"),
    "360-day months": (xr.date_range("2000", periods=N, freq="MS", calendar="360_day", use_cftime=True), "year"),
    "weekdays": (pd.bdate_range("2000", periods=N), "week"),
    "uneven dates": (UNEVEN, "year"),
    "decimal years": (2000 + np.arange(N) / 23, "year"),
    "years": (np.arange(1700, 1700 + N), None),
    "undecoded days": (("time", np.arange(N), {"units": "days since 2000-01-01"}), "week"),
    "cftime, which is read back as NumPy's": (xr.date_range("1800", periods=N, freq="YS", use_cftime=True), None),
    "durations": (pd.to_timedelta(np.arange(N) / 2, "s"), None),
    "no labels": (None, 5),
}


def stations(rng, time):
    """The first jumps just before position 200, and the second creeps up from 140 on."""
    values = rng.standard_normal((3, N)) + np.stack([step(N, 198, 12), step(N, 140, 1.3), np.zeros(N)])
    coords = {"station": ["a", "b", "c"]} | ({} if time is None else {"time": time})
    return xr.DataArray(values, coords, ("station", "time"), name="tas", attrs={"units": "K"})


def saved(result, path):
    result.to_netcdf(path)
    return xr.load_dataset(path, decode_timedelta=True)


def findings(result):
    return result.drop_vars([name for name in result if "state_" in name or "pvalues" in name]).drop_dims(
        "time", errors="ignore"
    )


@pytest.fixture
def monthly(rng):
    return stations(rng, AXES["months"][0])


@pytest.fixture
def earlier(monthly):
    return monthly[:, :200].sncusum.monitor(history=120, period="year")


@pytest.mark.filterwarnings("ignore:the spacing of 'time' is uneven", "ignore:Unable to decode time axis")
@pytest.mark.parametrize("name", AXES)
def test_a_saved_result_goes_on_to_the_answer_of_the_whole_record(rng, tmp_path, name):
    time, period = AXES[name]
    data = stations(rng, time)
    whole, pieces = (
        data.sncusum.monitor(history=120, period=period),
        [data[:, :120].sncusum.monitor(history=120, period=period)],
    )
    for start, stop in [(120, 121), (121, 199), (199, 200), (200, 230), (230, N)]:
        pieces.append(data[:, start:stop].T.sncusum.monitor(resume=saved(pieces[-1], tmp_path / "last.nc")))
    xr.testing.assert_allclose(findings(pieces[-1]), findings(whole), rtol=1e-3)
    xr.testing.assert_allclose(xr.concat([each.pvalues for each in pieces], "time"), whole.pvalues, rtol=1e-3)
    assert pieces[-1].attrs == whole.attrs
    assert whole["index"][0] == 198 and 200 <= whole.alarm[0] <= 203 and not whole.reject[2]
    if time is not None:
        assert whole.time_index[0] == data.time[198] and whole.time_alarm[0] == data.time[whole.alarm[0]]


def test_a_state_of_format_version_1_goes_on_as_it_did_when_it_was_written():
    """The file holds a monitor of seeded values, saved at step 130, and beside it the p-values that followed."""
    earlier = xr.load_dataset(Path(__file__).with_name("state_v1.nc"))
    found = stations(np.random.default_rng(1), AXES["months"][0])[:, 130:].sncusum.monitor(resume=earlier)
    np.testing.assert_allclose(found.pvalues, earlier.later_pvalues, 1e-3)
    assert found.reject and found.time_index == np.datetime64(earlier.attrs["later_start"])


def test_the_accessor_has_the_answer_of_the_function(monthly):
    found = monthly.sncusum.monitor(history=slice(None, "2009"), period="year", joint="station")
    plain = snjax.monitor(monthly.values, history=120, period=12, joint=0)
    for name in ("pvalue", "alarm", "index", "shift", "pvalues"):
        np.testing.assert_allclose(found[name], getattr(plain, name), 1e-5)
    assert found["shift"].attrs["units"] == "K" and found.attrs["history"] == "2000-01-01 to 2009-12-01"


def test_positions_are_the_callers_also_where_the_history_starts_later_or_time_runs_backwards(monthly):
    found = monthly[:, ::-1].sncusum.monitor(history=slice(2002, 2009), period="year")
    assert found["index"][0] == N - 1 - 198 and found.time_index[0] == monthly.time[198]
    assert found.n_valid[0] == found.sizes["time"] == N - 24


def test_a_change_that_began_long_before_its_alarm_keeps_its_date_through_a_small_state(rng):
    data = xr.DataArray(
        rng.standard_normal((6, 2600)) + step(2600, 1200, 0.45), {"time": np.arange(2600) * 0.5}, ("x", "time")
    )
    found = data[:, :1000].sncusum.monitor(history=1000)
    for start in range(1000, 2600, 100):
        found = data[:, start : start + 100].sncusum.monitor(resume=found)
    assert (found.alarm - found["index"]).max() > 200 and found.sizes["state_landmark"] < 240
    xr.testing.assert_allclose(findings(found), findings(data.sncusum.monitor(history=1000)), rtol=1e-3)
    np.testing.assert_array_equal(found.time_index[found.reject], found["index"][found.reject] * 0.5)


def test_a_history_without_a_leap_day_does_not_let_the_cycle_drift(rng):
    data = xr.DataArray(rng.standard_normal(730), {"time": pd.date_range("2001", periods=730)})
    assert data.sncusum.monitor(history=730, period="year").state_steps.period == 365.25


def test_an_overlap_is_left_out_and_a_hole_is_a_gap(monthly, earlier):
    whole = monthly.sncusum.monitor(history=120, period="year")
    with pytest.warns(UserWarning, match="from 2000-01-01 to 2016-08-01 overlaps"):
        xr.testing.assert_allclose(findings(monthly.sncusum.monitor(resume=earlier)), findings(whole), rtol=1e-3)
    with pytest.warns(UserWarning, match="hole between 2016-08-01.*and 2016-12-01"):
        found = monthly[:, 203:].sncusum.monitor(resume=earlier)
    gappy = monthly.drop_isel(time=[200, 201, 202]).sncusum.monitor(history=120, period="year")
    xr.testing.assert_allclose(findings(found), findings(gappy), rtol=1e-3)


@pytest.mark.parametrize("days", [14, 16, 27])
def test_a_label_anywhere_in_its_month_is_that_month(monthly, earlier, days):
    moved = monthly.assign_coords(time=monthly.time + np.timedelta64(days, "D"))
    expected = monthly[:, 200:].sncusum.monitor(resume=earlier).pvalues
    np.testing.assert_array_equal(moved[:, 200:].sncusum.monitor(resume=earlier).pvalues, expected)
    with pytest.warns(UserWarning, match="overlaps"):
        np.testing.assert_array_equal(moved[:, 199:].sncusum.monitor(resume=earlier).pvalues, expected)


def test_a_history_that_reaches_beyond_the_data_gets_a_warning(monthly):
    monthly[:, :120].sncusum.monitor(history=slice(None, 2009))
    with pytest.warns(UserWarning, match="to end at 2009, but the data ends at 2009-10-01"):
        monthly[:, :118].sncusum.monitor(history=slice(None, 2009))


def test_long_numbers_of_gauges_are_told_apart_and_stacked_cells_resume(monthly, grid):
    gauges = monthly.assign_coords(station=11446500.0 + np.arange(3))
    with pytest.raises(ValueError, match="had 11446500 where the data has 11446501"):
        gauges[1:2, 70:].sncusum.monitor(resume=gauges[:1, :70].sncusum.monitor(history=50))
    cells = grid.tas.stack(cell=["lat", "lon"])
    assert cells[55:].sncusum.monitor(resume=cells[:55].sncusum.monitor(history=50)).reject.sum() == 2


def test_series_are_matched_by_their_labels_and_a_single_date_needs_no_dimension(monthly, earlier):
    found = monthly[::-1, 200].sncusum.monitor(resume=earlier)
    xr.testing.assert_allclose(found.sortby("station"), monthly[:, [200]].T.sncusum.monitor(resume=earlier))
    one = monthly[0, 200:].sncusum.monitor(resume=earlier.sel(station="a"))
    assert one.time_index == monthly.time[198]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.assign_coords(time=new.time - np.timedelta64(3000, "D")), "nothing is new"),
        (lambda new: new.assign_coords(time=pd.date_range("2016-09", periods=60)), "far sooner"),
        (lambda new: new.assign_coords(time=np.arange(60)), "labels of 'time' are numbers"),
        (lambda new: new.convert_calendar("noleap"), "calendar noleap"),
        (lambda new: new.assign_coords(station=["a", "x", "c"]), "had b where the data has x"),
        (lambda new: new[:2], "had 3 and the data has 2, and only one of them has c"),
        (lambda new: new.drop_vars("station"), "the data has none"),
        (lambda new: new.rename(station="gauge"), r"along \['station'\]"),
        (lambda new: new.rename("pr"), "the variable 'tas', and not 'pr'"),
        (lambda new: new.assign_attrs(units="degC"), "units 'K', and not 'degC'"),
    ],
)
def test_other_data_is_refused_by_name(monthly, earlier, change, message):
    with pytest.raises(ValueError, match=message):
        change(monthly[:, 200:]).sncusum.monitor(resume=earlier)


def test_other_results_and_settings_are_refused(monthly, earlier):
    new = monthly[:, 200:]
    for options, message in [
        ({"resume": new.sncusum.test(period="year")}, "comes from snjax.test"),
        ({"resume": earlier.drop_vars("state_tallies")}, "lost the variable 'state_tallies'"),
        ({"resume": earlier.assign_attrs(snjax_format_version=2)}, "upgrade snjax"),
        ({"resume": earlier, "period": None}, "started with period='year'"),
        ({"resume": earlier, "correction": "fdr"}, "started with correction=None"),
        ({"history": 1990}, r"slice\(None, 1990\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            new.sncusum.monitor(**options)


def test_a_dataset_stays_lazy_and_resumes_each_variable_with_the_first_settings(monthly):
    data = xr.Dataset({"tas": monthly, "tas_max": -monthly}).chunk(time=90, station=2)
    options = {"history": 120, "feature": snjax.features.exceedance(0.75), "correction": "fdr", "alpha": 0.2}
    with NoCompute():
        found = data.isel(time=slice(200, None)).sncusum.monitor(
            resume=data.isel(time=slice(200)).sncusum.monitor(**options)
        )
    xr.testing.assert_allclose(findings(found), findings(data.compute().sncusum.monitor(**options)), rtol=1e-3)
    assert found.tas_reject.any() and not found.tas_pvalue.equals(found.tas_max_pvalue)


def test_the_monthly_job(snjax_, monthly):
    monthly[:, :204].where(monthly.time < monthly.time[200]).to_netcdf("old.nc")  # the rest of the year is still blank
    monthly[:, 200:201].to_netcdf("one.nc")
    monthly[:, 201:].to_netcdf("more.nc")
    snjax_("monitor", "old.nc", "--history", "none", 2009, "--period", "year", "-o", "last.nc")
    last = Path("last.nc").read_bytes()
    assert (
        "is an input"
        in snjax_("monitor", "one.nc", "--resume", "last.nc", "-o", "last.nc", "--overwrite", status=2).err
    )
    assert "nothing is new" in snjax_("monitor", "old.nc", "--resume", "last.nc", "-o", "next.nc", status=2).err
    assert Path("last.nc").read_bytes() == last and not Path("next.nc").exists()

    snjax_("monitor", "one.nc", "--resume", "last.nc", "-o", "next.zarr")
    said = snjax_("monitor", "more.nc", "--resume", "next.zarr", "-o", "end.csv", "--plot", "end.png").out
    whole, table = monthly.sncusum.monitor(history=120, period="year"), pd.read_csv("end.csv")
    assert f"a  alarm at {str(whole.time_alarm[0].values)[:10]}, change from about 2016-07-01, shift +1" in said
    assert table.alarm[:3].tolist() == whole.alarm.values.tolist() and not table.filter(like="state").size
    assert "or .zarr" in snjax_("monitor", "more.nc", "--resume", "end.csv", status=2).err
    assert "--history takes" in snjax_("monitor", "old.nc", "--history", "2009-12", status=2).err


def test_the_picture_of_a_series_shows_its_history_its_evidence_and_its_alarm(monthly):
    found, ax = monthly[0].sncusum.monitor(history=120), monthly[0].sncusum.plot(history=120)
    lines = {line.get_label(): line for line in ax.lines}
    assert (
        lines["alarm"].get_xdata()[0] == found.time_alarm
        and lines["estimated start"].get_xdata()[0] == found.time_index
    )
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), monthly[0])
    np.testing.assert_allclose(lines["normal by the history"].get_ydata(), monthly[0, :120].mean(), atol=1e-6)
    np.testing.assert_array_equal(ax.child_axes[0].lines[0].get_ydata(), found.pvalues)
    assert [patch.get_label() for patch in ax.patches] == ["history"]
    with pytest.raises(ValueError, match="covariates does not belong"):
        monthly.sncusum.plot(history=120, covariates=np.arange(N))
    plt.close("all")


def test_the_map_of_a_resumed_monitor_has_the_dates_of_earlier_alarms(grid):
    earlier = grid.tas[:80].sncusum.monitor(history=50)
    ax = grid.tas[80:].sncusum.plot(resume=earlier)
    np.testing.assert_allclose(
        ax.collections[0].get_array().compressed(), 1900 + earlier.alarm.values[earlier.reject.values]
    )
    assert "2 of 5 with an alarm" in ax.get_title()
    plt.close("all")
