import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._labelled.pieces import deseasoned
from snjax._stats.preprocessing.period import Period
from support import NoCompute, assert_same, reference

pytestmark = pytest.mark.on_numpy


def dates(freq, calendar=None):
    if calendar:
        return xr.date_range("1991", "2006-12-30", freq=freq, calendar=calendar, use_cftime=True)
    return pd.date_range("1991", "2006-12-31", freq=freq)


DAYS, MONTHS, WEEKS = dates("D"), dates("MS"), dates("W")
COMMON_DAYS = DAYS[(DAYS.month != 2) | (DAYS.day != 29)]

# With the number of steps that a user would give for a year.
RECORDS = {
    "daily": (DAYS, 366),
    "without leap days": (COMMON_DAYS, 365),
    "weekdays": (dates("B"), 261),
    "twice a day": (dates("12h"), 730),
    "pentads": (COMMON_DAYS[::5], 73),
    "weekly": (WEEKS, 52),
    "8-day": (DAYS[DAYS.day_of_year % 8 == 1], 46),
    "8-day with holes": (DAYS[DAYS.day_of_year % 8 == 1].delete(np.s_[::7]), 46),
    "dekads": (DAYS[DAYS.day.isin([1, 11, 21])], 36),
    "month ends": (dates("ME"), 12),
    "quarters": (dates("QS-DEC"), 4),
    "autumn days": (DAYS[DAYS.month.isin([9, 10, 11])], 91),
    "winter days": (DAYS[DAYS.month.isin([12, 1, 2])], 90),
    "spring weeks": (WEEKS[WEEKS.month.isin([3, 4, 5])], 13),
    "spring months": (MONTHS[MONTHS.month.isin([3, 4, 5])], 3),
    "360_day": (dates("D", "360_day"), 365),
    "noleap": (dates("D", "noleap"), 365.25),
    "all_leap": (dates("2D", "all_leap"), 183),
    "julian": (dates("7D", "julian"), 52),
}


def seasonal(rng, time):
    """An annual wave of 30 standard deviations, and a rise of 2 with the year 2000."""
    time = xr.DataArray(time, {"time": time})
    wave = 30 * np.cos(2 * np.pi * time.dt.dayofyear / time.dt.days_in_year)
    return wave + 2 * (time.dt.year >= 2000) + rng.standard_normal(time.size)


@pytest.mark.parametrize("record", RECORDS)
def test_the_year_is_read_from_the_dates(record, rng):
    time, steps = RECORDS[record]
    da = seasonal(rng, time)
    found = da.sncusum.locate(period="year")
    assert float(found["shift"]) == pytest.approx(2, abs=0.6)
    assert found.time.dt.year in (1999, 2000)
    assert_same(da.sncusum.locate(period=steps), found)
    with pytest.warns(UserWarning, match='annual cycle.*period="year"'):
        da.sncusum.test()


def test_a_day_shares_its_phase_with_the_same_date_of_every_year(rng):
    of_date = rng.standard_normal((13, 32))
    of_date[2, 29] = of_date[2, 28]
    da = xr.DataArray(of_date[DAYS.month, DAYS.day], {"time": DAYS})
    for each in (da, da[::-1], da[rng.random(len(da)) < 0.7]):
        assert each.sncusum.test(period="year").status == snjax.Status.CONSTANT


def test_the_day_and_the_week_follow_the_local_clock(rng):
    time = pd.date_range("2021", "2021-12-31", freq="h", tz="America/Toronto")
    of_hour = rng.standard_normal((7, 24))
    daily, weekly = (xr.DataArray(of_hour[day, time.hour], {"time": time}) for day in (0, time.day_of_week))
    assert daily.sncusum.test(period="day").status == snjax.Status.CONSTANT
    assert weekly.sncusum.test(period="day").status == snjax.Status.OK
    assert weekly.sncusum.test(period="week").status == snjax.Status.CONSTANT
    with pytest.warns(UserWarning, match='period="day"'):
        (daily + 9 * np.sin(2 * np.pi * time.hour.values / 24)).sncusum.test()


def test_the_weeks_of_one_season_get_the_fine_phases_of_a_whole_year(rng):
    time = pd.date_range("1981", "2020", freq="W")
    da = seasonal(rng, time[time.month.isin([3, 4, 5])])
    assert da.sncusum.test(period="year").pvalue < 1e-3


def test_uneven_dates_have_phases_too(rng):
    da = seasonal(rng, WEEKS + pd.to_timedelta(rng.integers(0, 7 * 24, len(WEEKS)), "h"))
    with pytest.warns(UserWarning, match="uneven"):
        assert float(da.sncusum.locate(period="year")["shift"]) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(("time", "period"), [(DAYS, 12), (DAYS, 52), (WEEKS, 48), (WEEKS, 12), (MONTHS, 365)])
def test_a_number_that_misses_the_year_gets_a_warning_even_in_noise(time, period, rng):
    with pytest.warns(UserWarning, match='counts steps.*period="year"'):
        xr.DataArray(rng.standard_normal(len(time)), {"time": time}).sncusum.test(period=period)


@pytest.mark.parametrize("period", [91, 7, "week"])
def test_another_period_gets_a_warning_only_if_it_leaves_a_strong_year(period, rng):
    da = seasonal(rng, DAYS)
    with pytest.warns(UserWarning, match='annual cycle.*period="year"'):
        da.sncusum.test(period=period)
    noise = da.copy(data=rng.standard_normal(len(da)))
    assert_same(noise.sncusum.test(period=period), snjax.test(noise.values, period=7 if period == "week" else period))


@pytest.mark.on_jax
def test_lazy_data_on_jax_gets_the_same_phases_and_hint(rng):
    da = seasonal(rng, RECORDS["autumn days"][0])
    with NoCompute():
        declared, undeclared = (da.chunk(time=500).sncusum.test(period=period) for period in ("year", None))
    assert_same(declared, da.sncusum.test(period="year", backend="numpy"))
    with pytest.warns(UserWarning, match='period="year"'):
        undeclared.compute()


def test_annual_means_have_no_year_to_discount(rng):
    da = xr.DataArray(rng.standard_normal(50), {"year": np.arange(1951, 2001)})
    assert_same(da.sncusum.test(period="year"), snjax.test(da.values))


def test_a_period_that_cannot_be_read_is_refused(rng):
    da = seasonal(rng, DAYS)
    with pytest.raises(ValueError, match='period="year"'):
        da.sncusum.test(period="day")
    with pytest.raises(ValueError, match="week"):
        da.sncusum.test(period="month")
    with pytest.raises(ValueError, match="needs dates"):
        da.drop_vars("time").sncusum.test(period="year")
    with pytest.raises(ValueError, match="sncusum"):
        snjax.test(da.values, period="year")


def test_autumn_at_kugluktuk():
    days = xr.load_dataset(reference("data/climate/ahccd_1950-2013.nc")).tasmax.sel(location="Kugluktuk")
    autumn = days.sel(time=days.time.dt.season == "SON")
    assert 1 < autumn.sncusum.locate(period=91)["shift"] < 3


def scattered(rng, n, time=DAYS):
    """The `seasonal` record with a tenth of its wave, on `n` of these dates and with NaN on the others."""
    values = seasonal(rng, time) - 27 * np.cos(2 * np.pi * time.day_of_year.values / 365.25)
    return values.where(np.isin(np.arange(len(time)), rng.choice(len(time), n, replace=False)))


@pytest.mark.parametrize(
    ("time", "n"),
    [(DAYS, 60), (DAYS, 280), (DAYS, 450), (DAYS, 3000), (DAYS[::5], 120), (DAYS[::8], 80), (DAYS[2000:4200:16], 50)],
    ids=lambda each: str(each) if np.isscalar(each) else "",
)
@pytest.mark.filterwarnings("ignore:the spacing of 'time' is uneven")
def test_more_samples_never_make_a_record_too_short(time, n, rng):
    da = scattered(rng, n, time)
    dropped = da.dropna("time")
    timed = dropped.assign_coords(time=dropped.time + pd.to_timedelta(rng.integers(480, 960, n), "min"))
    for each in (da, dropped, timed):
        found = each.sncusum.locate(period="year")
        assert found.shift_lower < 2 < found.shift_upper
        assert float(found["shift"]) == pytest.approx(2, abs=1)
        for name in ("test", "segment", "trend", "shape"):
            assert getattr(each.sncusum, name)(period="year").status == snjax.Status.OK


def test_a_sparse_series_gets_the_means_of_wider_phases(rng):
    """Of 450 values, the 46 phases of eight days are the first to have seven each."""
    da = scattered(rng, 450, COMMON_DAYS).drop_vars("time")
    table = pd.DataFrame({"x": da, "t": np.arange(len(da), dtype=float)}).dropna()
    table -= table.groupby(table.index % 365 // 8).transform("mean")
    line = 0 * da + np.arange(len(da))
    assert snjax.trend(3 * line + np.arange(len(da)) % 365 // 8 * 1e4, period=365).slope == pytest.approx(3)
    np.testing.assert_allclose(deseasoned(da.values[None], Period(365))[0, table.index].std(), table.x.std(ddof=0))


def test_sparse_series_agree_in_chunks_and_leave_their_neighbours_alone(rng):
    short = seasonal(rng, DAYS).where(DAYS < "1992-09")
    da = xr.concat([scattered(rng, 60), scattered(rng, 450), seasonal(rng, DAYS), short], "site")
    for name in ("test", "trend", "locate", "shape"):
        whole = getattr(da.sncusum, name)(period="year")
        assert whole.status.values.tolist() == [0, 0, 0, snjax.Status.TOO_SHORT]
        assert_same(getattr(da.chunk(time=2000).sncusum, name)(period="year").compute(), whole)
        assert_same(getattr(da[1].sncusum, name)(period="year"), whole.isel(site=1))


def test_sparse_series_hold_the_level_and_show_a_plain_step(rng):
    days = np.arange(3650)
    x = np.where(rng.random((200, 3650)) < 0.03, np.cos(days / 58.1) + rng.standard_normal((200, 3650)) / 3, np.nan)
    assert snjax.test(x, period=365).reject.mean() < 0.08
    assert snjax.trend(x, period=365).reject.mean() < 0.08
    assert snjax.test(x + (days > 1800), period=365).reject.mean() > 0.9


def test_about_one_sample_a_year_still_has_a_cycle(rng):
    days = pd.date_range("1951", "2010")
    fit = seasonal(rng, days[np.sort(rng.choice(len(days), 70, replace=False))]).sncusum.trend(period="year")
    assert fit.upper - fit.lower < 0.25  # with the cycle left in the noise, it would be 0.6


def test_a_step_in_scattered_samples_is_fitted_beside_a_covariate(rng):
    da = scattered(rng, 450).dropna("time")
    found = da.sncusum.locate(period="year", covariates=da.time)
    assert float(found["shift"]) == pytest.approx(2, abs=0.5)


def test_sens_slope_of_sparse_series_has_enough_pairs(rng):
    years = np.arange(3650) / 365
    x = np.where(rng.random((40, 3650)) < 0.02, np.cos(2 * np.pi * years) + rng.standard_normal((40, 3650)) / 5, np.nan)
    flat, rising = (snjax.trend(x + slope * years, period=365, method="sen") for slope in (0, 0.1))
    assert flat.reject.mean() <= 0.1
    assert rising.reject.mean() > 0.9
    np.testing.assert_allclose(365 * rising.slope, 0.1, atol=0.04)
