"""A covariate is paired rightly if it explains all of the data but its faint noise, with every value kept."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax  # noqa: F401

pytestmark = pytest.mark.on_numpy

YEARS, DAYS = np.arange(1961, 1991), pd.date_range("1958", "1993-12-31")


def series(values, time):
    return xr.DataArray(np.asarray(values), {"time": time}, name="z")


def noisy(values, time):
    return series(2 * np.asarray(values) + np.random.default_rng(1).standard_normal(len(time)) / 100, time).rename("y")


def assert_paired(data, covariate, n=None, **options):
    fit = data.sncusum.trend(covariates=covariate, **options)
    prefix = "y_" * isinstance(data, xr.Dataset)
    assert fit[f"{prefix}coefficients"].item() == pytest.approx(2, abs=0.02)
    assert fit[f"{prefix}n_valid"] == (n or data.sizes["time"])


def yearly(day, earlier=0):
    return pd.DatetimeIndex([f"{year - earlier}-{day}" for year in YEARS])


def with_bounds(values, start, end):
    data = values.to_dataset().assign(time_bnds=(("time", "bnds"), np.stack([start, end], 1)))
    return data.assign_coords(time=data.time.assign_attrs(bounds="time_bnds"))


SAME_PERIODS = {
    "winters": [yearly("12-01", 1), yearly("01-15"), yearly("02-28"), yearly("03-01") - pd.Timedelta(days=1)],
    "long winters": [yearly("11-01", 1), yearly("01-15"), yearly("03-31")],
    "water years": [
        yearly("10-01", 1),
        yearly("04-02"),
        yearly("09-30"),
        pd.PeriodIndex(yearly("06-01"), freq="Y-SEP"),
    ],
    "years from July": [yearly("07-01", 1), yearly("06-30")],
    "calendar years": [YEARS, YEARS + 0.5, yearly("01-01"), yearly("07-02"), yearly("12-31")],
    "summers": [YEARS, yearly("06-01"), yearly("07-15"), yearly("08-31")],
    "autumns": [YEARS, yearly("09-01"), yearly("10-16"), yearly("11-30")],
    "named by their end": [YEARS, yearly("01-15"), yearly("02-28")],
    "quarters": [
        pd.date_range("1960-12", periods=30, freq="QS-DEC"),
        pd.date_range("1961-01", periods=30, freq="QS") + pd.Timedelta(days=14),
        pd.date_range("1961-02", periods=30, freq="QE-FEB"),
        xr.date_range("1960-12", periods=30, freq="QS-DEC", calendar="360_day"),
    ],
}


@pytest.mark.parametrize("periods", SAME_PERIODS)
def test_a_period_may_be_dated_at_its_start_middle_or_end(periods, rng):
    z = rng.standard_normal(30)
    for ours, theirs in itertools.permutations(SAME_PERIODS[periods], 2):
        assert_paired(noisy(z[2:], ours[2:]), series(z, theirs)[::-1])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (yearly("12-01"), YEARS),
        (yearly("10-01"), yearly("01-01")),
        (yearly("10-01"), yearly("04-01")),
        (yearly("10-01"), yearly("07-02")),
        (yearly("12-15"), yearly("01-15")),
        (pd.date_range("1961", periods=30, freq="QS-DEC"), pd.date_range("1961", periods=30, freq="QS")),
        (pd.date_range("1961", periods=30, freq="W-SUN"), pd.date_range("1961", periods=30, freq="W-MON")),
        (DAYS[:30], DAYS[:210:7]),
    ],
)
def test_labels_with_two_readings_are_refused(one, other, rng):
    z = rng.standard_normal(30)
    for ours, theirs in [(one, other), (other, one)]:
        with pytest.raises(ValueError, match=r"the covariate 'z' .*(assign_coords|reindex)"):
            noisy(z, ours).sncusum.trend(covariates=series(z, theirs))


@pytest.mark.parametrize("freq", ["D", "M", "Q-NOV", "Y", "Y-SEP"])
def test_a_value_goes_with_the_period_that_holds_it(freq, rng):
    periods = pd.period_range(DAYS[0], DAYS[-1], freq=freq)
    z = pd.Series(rng.standard_normal(len(periods)), periods)
    scattered = DAYS[np.sort(rng.choice(len(DAYS), 200, replace=False))]
    clock = pd.to_timedelta(rng.integers(0, 24 * 60, 200), "min")
    records = [scattered, scattered + clock, DAYS[:3200:16] + pd.Timedelta("10h30min"), DAYS[:1500]]
    records.append(pd.date_range("1961", periods=200, freq="MS") + pd.to_timedelta(rng.integers(5, 10, 200), "D"))
    records.append(yearly("11-01") + pd.to_timedelta(rng.integers(0, 40, 30), "D"))  # annual peaks
    middles = periods.start_time + (periods.end_time - periods.start_time) / 2
    labels = [periods, periods.start_time, periods.end_time.normalize(), *[middles] * (freq != "Y-SEP")]
    for ours, theirs in itertools.product(records, labels):
        assert_paired(noisy(z[ours.to_period(freq)], ours), series(z, theirs))


def test_months_beside_whole_years_and_days_of_another_calendar(rng):
    z, days = rng.standard_normal(30), xr.date_range("1961", periods=3600, calendar="360_day")
    assert_paired(noisy(z.repeat(12), pd.date_range("1961", periods=360, freq="ME")), series(z, YEARS))
    assert_paired(noisy(z.repeat(30), days[:900]), series(z, pd.date_range("1961", periods=30, freq="ME")))
    for unknown in (yearly("07-01"), yearly("01-15")):
        with pytest.raises(ValueError, match="the start, the middle or the end"):
            noisy(z.repeat(120), days).sncusum.trend(covariates=series(z, unknown))


def test_samples_beside_hours(rng):
    hours = pd.date_range("2020-10", periods=2000, freq="h", tz="UTC")
    z, taken = rng.standard_normal(2000), np.sort(rng.choice(2000, 40, replace=False))
    times = hours[taken] + pd.to_timedelta(rng.integers(0, 60, 40), "min")
    assert_paired(noisy(z[taken], times.tz_localize(None)), series(z, hours.tz_localize(None)))
    assert_paired(noisy(z[taken], times.tz_convert("Asia/Tokyo")), series(z, hours.tz_convert("Europe/Berlin")))
    with pytest.raises(ValueError, match="without a time of day"):
        noisy(z[:12], DAYS[np.arange(12) ** 3]).sncusum.trend(covariates=series(z, hours.tz_localize(None)))


def test_bounds_say_what_labels_leave_open(rng):
    z, months = rng.standard_normal(30), pd.date_range("1961", periods=31, freq="MS")
    start, end = months[:-1], months[1:]
    model = with_bounds(noisy(z, end), start, end).assign(z=("time", z))  # dated by the end, as CESM is
    assert_paired(model, "z")
    assert_paired(model[["y", "time_bnds"]].isel(time=slice(3, None)), model.z)
    assert_paired(model[["y", "time_bnds"]], series(z, start))
    assert_paired(noisy(z, start), model[["z", "time_bnds"]])
    with pytest.warns(UserWarning, match="Dataset with the bounds"):
        model.y.sncusum.trend(covariates=series(z, start))
    water_years = with_bounds(noisy(z, yearly("10-01", 1)), yearly("10-01", 1), yearly("10-01"))
    assert_paired(water_years, series(z, YEARS))
    weeks = with_bounds(series(z, DAYS[3:210:7]), DAYS[:210:7], DAYS[7:217:7])
    assert_paired(noisy(z.repeat(7), DAYS[:210]), weeks)


@pytest.mark.parametrize("labels", [YEARS, *SAME_PERIODS["winters"]], ids=range(5))
def test_an_index_of_winters_beside_a_season(labels, rng):
    z, months = rng.standard_normal(30), pd.date_range("1960-07", periods=360, freq="MS")
    assert_paired(noisy(z.repeat(12), months), series(z, labels), 30, season="DJF")


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_dates_count_in_years_and_durations_in_days(calendar):
    time = xr.date_range("1961", periods=30, freq="YS", calendar=calendar)
    step = noisy(YEARS / 10 + (YEARS >= 1980), time)
    expected = step.sncusum.locate(covariates=YEARS)["shift"]
    for given in (step.time, "time", time, step.time.dt.strftime("%Y-%m-%d")):
        np.testing.assert_allclose(step.sncusum.locate(covariates=given)["shift"], expected)
    days = np.arange(30) % 7
    assert_paired(noisy(days, time), series(pd.to_timedelta(days, "D"), time))
    assert_paired(noisy(days, time), series(pd.to_datetime([f"{1990 + each}" for each in days]), time))


def test_categories_get_an_indicator_each(rng):
    lab = np.array(["old", "new", "other"] * 10)
    data = noisy((lab == "new") - 3.0 * (lab == "other"), YEARS)
    column = pd.Series(lab, YEARS)
    for given in (lab, [*lab], column, column.astype("category"), column.astype("string").where(YEARS != 1970)):
        found = data.sncusum.trend(covariates={"lab": given}).coefficients
        assert found.covariate.values.tolist() == ["lab=new", "lab=other"]
        np.testing.assert_allclose(found, [2, -6], atol=0.02)
    wet = lab == "new"
    assert_paired(noisy(wet, YEARS), wet)
    assert_paired(noisy(wet, YEARS), pd.Series(wet, YEARS, "boolean").where(YEARS != 1970), 29)
    with pytest.raises(ValueError, match="'z' has 30 categories"):
        data.sncusum.trend(covariates=series(rng.random(30).astype(str), YEARS))
