import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from support import NoCompute, assert_same

pytestmark = pytest.mark.on_numpy


def record(rng, freq="MS", calendar="standard"):
    """From 1971 to 2000, with a rise from December 1985 on at the second site."""
    time = xr.date_range("1971", "2000-12-30", freq=freq, calendar=calendar, use_cftime=calendar != "standard")
    year, month = np.asarray(time.year), np.asarray(time.month)
    values = rng.standard_normal((len(time), 2)) + 10 * np.cos(month / 2)[:, None]
    values[12 * year + month >= 12 * 1985 + 12, 1] += 5
    return xr.DataArray(values, {"time": time, "site": ["a", "b"]}, attrs={"units": "K"})


def means(da, months, years):
    """The plain mean of the season that starts in each of these years."""
    start, chosen = da.time.dt.year - (da.time.dt.month < months[0]), da.time.dt.month.isin(months)
    return np.array([da.values[(chosen & (start == year)).values].mean(0) for year in years])


@pytest.mark.parametrize(("freq", "calendar"), [("MS", "noleap"), ("D", "standard"), ("W", "standard")])
@pytest.mark.parametrize(
    ("season", "months", "end"),
    [("DJF", [12, 1, 2], 2000), ("jjas", [6, 7, 8, 9], 2001), ([11, 12, 1], [11, 12, 1], 2000), ("July", [7], 2001)],
)
def test_a_season_is_one_mean_a_year(freq, calendar, season, months, end, rng):
    da = record(rng, freq, calendar)
    expected = snjax.test(means(da, months, range(1971, end)), axis=0)
    assert_same(da.sncusum.test(season=season), expected, atol=0.05 if freq == "W" else 1e-3)


def test_december_starts_its_winter_and_labels_it(rng):
    da = record(rng, "D")
    for other in (da, da[::-1]):
        found = other.sncusum.locate(season=[1, 2, 12]).sel(site="b")
        assert found.time == other.time[int(found["index"])] == np.datetime64("1985-12-01")
        assert float(found["shift"]) == pytest.approx(5, abs=0.2)
    assert da.sncusum.segment(season="DJF").time[1, 0] == np.datetime64("1985-12-01")


@pytest.mark.parametrize(
    ("first", "last", "seasons"),
    [("1980-01-01", "1980-01-10", 29), ("1980-01-01", "1980-01-17", 28), ("1979-12-21", "1980-01-12", 28)],
)
@pytest.mark.filterwarnings("ignore:.*seasons are left out")
def test_an_incomplete_season_is_a_gap(first, last, seasons, rng):
    da = record(rng, "D")
    kept = ~da.time.isin(pd.date_range(first, last))
    blanked = da.where(kept).sncusum.test(season="DJF")
    assert blanked.n_valid.values.tolist() == [seasons] * 2
    assert_same(da[kept].sncusum.test(season="DJF"), blanked)


@pytest.mark.parametrize("lacking", ["dates", "values"])
def test_seasons_that_were_sampled_less_often(lacking, rng):
    da = record(rng, "D")
    sampled = (da.time.dt.year > 1980) | (da.time.dt.day % 7 == 0)
    da = da[sampled] if lacking == "dates" else da.where(sampled)
    with pytest.warns(UserWarning, match="seasons are left out.*completeness"):
        strict = da.sncusum.test(season="JJA")
    lenient = da.sncusum.test(season="JJA", completeness=0.1)
    years = np.unique(da.time.dt.year)
    assert (strict.n_valid[0], lenient.n_valid[0]) == ((years > 1980).sum(), len(years))


def test_the_policy_on_gaps_sees_those_within_a_season(rng):
    da = record(rng, "D")
    da.loc["1980-07-04", "a"] = da.loc["1980-01-04", "b"] = np.nan
    assert da.sncusum.test(season="JJA", nan_policy="propagate").pvalue.isnull().values.tolist() == [True, False]
    with pytest.raises(ValueError, match="missing values"):
        da.sncusum.test(season="JJA", nan_policy="raise")


def test_constant_and_infinite_series_keep_their_status(rng):
    da = xr.full_like(record(rng, "D"), 0.1)
    da.loc["1980-01-04", "b"] = -np.inf
    assert list(da.sncusum.test(season="DJF").status) == [snjax.Status.CONSTANT, snjax.Status.NOT_FINITE]


@pytest.mark.parametrize("chunks", [{"time": 1000}, {"site": 1}, {"time": 60}])
def test_it_is_lazy_and_saves(chunks, rng, tmp_path):
    da = record(rng, "D")
    with NoCompute():
        result = da.chunk(chunks).to_dataset(name="t").sncusum.locate(season=np.array([12, 1]))
    result.to_netcdf(tmp_path / "r.nc")
    saved = xr.load_dataset(tmp_path / "r.nc")
    assert saved.season == "12, 1"
    assert_same(saved, da.to_dataset(name="t").sncusum.locate(season="DJ"))


def test_the_picture_shows_the_means(rng):
    da = record(rng)
    ax = da.sel(site="b").sncusum.plot(season="JJA")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), means(da, [6, 7, 8], range(1971, 2001))[:, 1], rtol=1e-5)
    assert "JJA" in ax.get_title()
    ax.figure.clear()


@pytest.mark.parametrize("season", ["DFJ", "J", "winter", [1, 3], [13], [], ""])
def test_what_is_no_run_of_months_is_refused(season, rng):
    with pytest.raises(ValueError, match="run of months"):
        record(rng).sncusum.test(season=season)


def test_a_season_needs_dates_in_its_months_and_no_period(rng):
    da = record(rng)
    with pytest.raises(ValueError, match="no date in December"):
        da[::12].sncusum.test(season="DJF")
    with pytest.raises(ValueError, match="needs dates"):
        da.drop_vars("time").sncusum.test(season="DJF")
    with pytest.raises(ValueError, match="not both"):
        da.sncusum.test(season="DJF", period=12)
