import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support import NoCompute

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def epochs(rng):
    """Patients step by 9 at 100 ms in the second channel."""
    time, group = np.arange(-25, 75) / 125, np.array(["patient", "control"] * 6)
    values = rng.standard_normal((12, 2, 100))
    values[::2, 1] += 9 * (time >= 0.1)
    coords = {"time": time, "group": ("subject", group), "subject": list("abcdefghijkl"), "channel": ["Cz", "Oz"]}
    return xr.DataArray(values, coords, ("subject", "channel", "time"), attrs={"units": "V"})


def test_the_result_is_labelled_and_saves(epochs, tmp_path):
    found = epochs.sncusum.onset(replicates="subject", groups="group", joint="channel")
    assert (found.difference, found.attrs["groups"], found.noise) == ("patient - control", "group", "groups")
    assert found.baseline == "-0.2 to -0.008"
    np.testing.assert_array_equal([found.time_onset, found.time_latest], [[np.nan, 0.104]] * 2)
    assert (found.upper.dims, found.upper.units) == (("channel", "time"), "V")
    found.to_netcdf(tmp_path / "onset.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "onset.nc"), found)
    with NoCompute():
        lazy = (
            epochs.copy(data=epochs.chunk(time=30).data)
            .to_dataset(name="eeg")
            .sncusum.onset(replicates="subject", groups="group")
        )
    np.testing.assert_allclose(lazy.eeg_anomaly, found.anomaly)


def test_groups_may_be_labels_in_any_order(epochs):
    expected = epochs.sncusum.trend(replicates="subject", groups="group")
    for groups in (epochs.group[::-1], epochs.group.values, tuple(epochs.group.values)):
        xr.testing.assert_equal(epochs.sncusum.trend(replicates="subject", groups=groups), expected)


def test_time_may_descend_and_lack_steps(epochs):
    lacking = epochs.drop_isel(time=[30, 31]).transpose("time", ...)
    ascending, descending = (
        each.sncusum.onset(replicates="subject", groups="group") for each in (lacking, lacking[::-1])
    )
    assert descending.anomaly.dims == ("time", "channel")
    xr.testing.assert_equal(descending.time, lacking.time[::-1])
    xr.testing.assert_allclose(descending[["upper", "time_onset"]].sortby("time"), ascending[["upper", "time_onset"]])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("options", [{"period": "year"}, {"season": "JJA"}], ids=str)
def test_a_baseline_of_years_on_dates(calendar, options, rng):
    time = xr.date_range("1950", periods=600, freq="MS", calendar=calendar)
    members = xr.DataArray(rng.standard_normal((15, 600)) + 5 * (time.year >= 1980), {"time": time}, ("member", "time"))
    for baseline in (slice(None, "1969"), (1950, 1969)):
        found = members.sncusum.onset(replicates="member", baseline=baseline, **options)
        assert int(found.time_latest.dt.year) == 1980
        assert " to 1969-" in found.baseline
        assert found.sizes["time"] == (50 if "season" in options else 600)


def test_durations_count_from_zero(epochs):
    found = epochs.assign_coords(time=pd.to_timedelta(epochs.time, "s")).sncusum.onset(
        replicates="subject", groups="group"
    )
    assert found.time_onset[1] == pd.Timedelta(104, "ms")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"replicates": "group"}, "pass replicates='subject', with groups='group'"),
        ({"replicates": "channel", "joint": "group"}, "joint takes a dimension"),
        ({"groups": "channel"}, r"\.diff\('channel'\)"),
        ({"groups": "sex"}, "'group'"),
        ({"baseline": slice(5, 9)}, "holds no value"),
        ({"baseline": 0.1}, "slice of the labels"),
    ],
)
def test_bad_input(options, said, epochs):
    with pytest.raises(ValueError, match=said):
        epochs.sncusum.onset(**{"replicates": "subject"} | options)


def test_without_times_before_zero_the_baseline_is_required(epochs):
    with pytest.raises(ValueError, match="needs a baseline"):
        epochs.sel(time=slice(0, None)).sncusum.onset(replicates="subject")
