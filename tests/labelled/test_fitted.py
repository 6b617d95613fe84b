"""`fitted` against least squares written out, at the dates that the result gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import snjax
from support import NoCompute, step

pytestmark = pytest.mark.on_numpy

N = 120
MODELS = ["step", "linear", "linear-step"]
CALLS = [("trend", {}), ("locate", {}), *(("segment", {"model": model}) for model in MODELS)]


@pytest.fixture
def stations(rng):
    """Two series with changes and gaps, one of noise alone, and one without a value."""
    t = np.arange(N)
    means = [step(N, 40, 9) - step(N, 85, 14) + 0.02 * t, 0.3 * np.maximum(t - 60, 0), 0 * t, np.nan * t]
    values = 280 + np.array(means) + rng.standard_normal((4, N))
    values[:2, [0, 17, 58, 59, 84, 100]] = np.nan
    coords = {"station": list("abcd"), "year": 1901 + t}
    return xr.DataArray(values, coords, name="tas", attrs={"units": "K"})


def least_squares(y, t, changes=(), model="linear", beside=None):
    """The fit of pieces with these changes, without the part of the regressors that are fitted `beside` them."""
    t, valid, columns = np.asarray(t, float) - t[0], np.isfinite(y), [np.ones(len(y))]
    columns += [t] * (model != "step")
    for k in (k for k in changes if k >= 0):
        later, last = np.arange(len(y)) >= k, np.flatnonzero(valid[:k])[-1]
        hinge = np.maximum(t - t[last], 0)
        columns += {"step": [later], "linear": [hinge], "linear-step": [later, later * t]}[model]
    design = np.column_stack([*columns, *([] if beside is None else beside)])
    return design[:, : len(columns)] @ np.linalg.lstsq(design[valid], y[valid])[0][: len(columns)]


def expected(y, t, row):
    changes = row.get("changes", row.get("index", np.empty(0, int)))
    return least_squares(y, t, np.ravel(changes), row.attrs.get("model", "step" if "index" in row else "linear"))


@pytest.mark.parametrize(("name", "options"), CALLS)
@pytest.mark.parametrize("uneven", [False, True])
def test_it_is_the_least_squares_fit_at_the_dates_of_the_result(stations, rng, name, options, uneven):
    if uneven and name != "trend" and options.get("model", "step") == "step":
        stations = stations.drop_sel(year=[1905, 1930, 1931])  # flat pieces warn of uneven times
    elif uneven:
        stations = stations.assign_coords(year=1901 + np.cumsum(rng.uniform(0.5, 1.5, N)))
    result = getattr(stations.sncusum, name)(**options)
    mean = stations.sncusum.fitted(result)
    assert (mean.name, mean.units, mean.dims) == ("tas", "K", stations.dims)
    xr.testing.assert_identical(mean.coords.to_dataset(), stations.coords.to_dataset())
    for i in range(3):
        wanted = expected(stations.values[i], stations.year.values, result.isel(station=i))
        np.testing.assert_allclose(mean[i], wanted, atol=0.02 if name == "trend" else 1e-3, rtol=0)
    assert mean[3].isnull().all()


@pytest.mark.parametrize(("name", "options"), CALLS)
def test_order_chunks_and_files_do_not_matter(stations, tmp_path, name, options):
    wanted = stations.sncusum.fitted(getattr(stations.sncusum, name)(**options))
    data = stations.isel(year=slice(None, None, -1)).T
    lazy = data.chunk(year=50, station=3)
    with NoCompute():
        mean = lazy.sncusum.fitted(getattr(lazy.sncusum, name)(**options))
    assert mean.chunksizes == lazy.chunksizes
    xr.testing.assert_allclose(mean.compute().T.sortby("year"), wanted)

    getattr(data.to_dataset().sncusum, name)(**options).to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_allclose(data.to_dataset().sncusum.fitted(saved).tas, mean.compute())
    for some in ("b", ["c", "a"]):
        xr.testing.assert_allclose(data.sel(station=some).sncusum.fitted(saved), mean.sel(station=some).compute())


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("per", [None, "decade", "day"])
def test_the_cycle_stays_in_the_rest_and_gaps_in_winter_do_not_raise_the_level(rng, calendar, per):
    time = xr.date_range("1990", periods=N, freq="MS", calendar=calendar)
    month, t = np.arange(N) % 12, np.arange(N) / 12
    y = 0.5 * t - 10 * np.cos(2 * np.pi * month / 12) + rng.normal(0, 0.01, N)
    y[(month < 2) & (t > 3)] = np.nan
    data = xr.DataArray(y, {"time": time})
    mean = data.sncusum.fitted(data.sncusum.trend(period="year", per=per))
    sum_to_zero = [1.0 * (month == m) - (month == 11) for m in range(11)]
    np.testing.assert_allclose(mean, least_squares(y, t, beside=sum_to_zero), atol=0.005)


@pytest.mark.parametrize("model", MODELS)
def test_pieces_beside_a_cycle(rng, model):
    t = np.arange(4 * N)
    mean = np.maximum(t - 200, 0) / 20 if model == "linear" else step(len(t), 200, 5)
    y = mean + 10 * np.cos(np.pi * t / 6) + rng.normal(0, 0.3, len(t))
    y[rng.choice(len(t), 30)] = np.nan
    data = xr.DataArray(y, dims="time")
    result = data.sncusum.segment(period=12, model=model, n_changes=1)
    sum_to_zero = [1.0 * (t % 12 == m) - (t % 12 == 11) for m in range(11)]
    wanted = least_squares(y, t, result.changes.values, model, sum_to_zero)
    np.testing.assert_allclose(data.sncusum.fitted(result), wanted, atol=0.02)


@pytest.mark.parametrize("name", ["trend", "locate", "segment"])
def test_the_covariates_stay_in_the_rest(rng, name):
    t = np.arange(N)
    z = rng.standard_normal(N) + t / 50
    y = 3 * z + (t / 20 if name == "trend" else step(N, 70, 8)) + rng.standard_normal(N)
    data = xr.DataArray(y, {"year": 1901 + t})
    mean = data.sncusum.fitted(getattr(data.sncusum, name)(covariates=z))
    form = {"model": "linear"} if name == "trend" else {"changes": [70], "model": "step"}
    np.testing.assert_allclose(mean, least_squares(y, t, **form, beside=[z - z.mean()]), atol=0.02)


def test_an_outlier_does_not_move_sens_line(stations):
    data = stations.sel(station="c").copy()
    data[30] = 1e4
    line = stats.theilslopes(data, data.year, method="joint")
    mean = data.sncusum.fitted(data.sncusum.trend(method="sen"))
    np.testing.assert_allclose(mean, line.intercept + line.slope * data.year, atol=1e-3)


@pytest.mark.parametrize("name", ["locate", "segment"])
def test_joint_series_share_their_dates_and_keep_their_levels(stations, name):
    data = stations[:3].copy()
    data[2, 40:] = np.nan
    result = getattr(data.sncusum, name)(joint="station")
    mean = data.sncusum.fitted(result)
    for i in range(3):
        valid = data[i].notnull().values
        np.testing.assert_allclose(mean[i][valid], expected(data.values[i], data.year.values, result)[valid], atol=1e-3)


@pytest.mark.parametrize("groups", [None, "arm"])
def test_of_replicates_it_is_their_mean_or_the_difference_of_their_groups(rng, groups):
    arm = np.array(list("baabab"))
    y = 5 + (arm == "b")[:, None] * step(N, 50, 8) + rng.standard_normal((6, N))
    data = xr.DataArray(y, {"arm": ("member", arm)}, ("member", "time"))
    result = data.sncusum.segment(replicates="member", groups=groups)
    series = y[arm == "b"].mean(0) - y[arm == "a"].mean(0) if groups else y.mean(0)
    np.testing.assert_allclose(data.sncusum.fitted(result), expected(series, np.arange(N), result), atol=1e-3)
    if groups:
        with pytest.raises(ValueError, match="coordinate 'arm'"):
            data.drop_vars("arm").sncusum.fitted(result)


def test_a_season_has_its_mean_in_its_own_months(rng):
    time = pd.date_range("1980", periods=480, freq="MS")
    data = xr.DataArray(step(480, 246, 9) + rng.standard_normal(480), {"time": time})
    result = data.sncusum.locate(season=[12, 1, 2])
    winter = np.isin(time.month, [12, 1, 2]) & (time > "1980-06") & (time < "2019-06")
    wanted = np.where(winter, np.where(time > "2000-06", result.after, result.before), np.nan)
    np.testing.assert_allclose(data.sncusum.fitted(result), wanted, atol=1e-6)


def test_a_control_may_add_a_dimension(stations, rng):
    data, control = stations[0], xr.DataArray(rng.standard_normal((2, 300)), dims=("model", "year"))
    mean = data.sncusum.fitted(data.sncusum.locate(control=control))
    assert mean.dims == ("year", "model")
    np.testing.assert_allclose(mean[:, 1], data.sncusum.fitted(data.sncusum.locate()))


def test_the_dates_of_steps_are_enough_as_in_the_files_of_the_first_release(stations):
    result = stations.sncusum.segment()
    early = result[["changes", "n_changes", "status"]]
    early.attrs = {name: result.attrs[name] for name in ("source", "dim", "alpha", "max_changes", "feature")}
    xr.testing.assert_allclose(stations.sncusum.fitted(early), stations.sncusum.fitted(result))
    with pytest.raises(ValueError, match="other data"):
        stations[:, :60].sncusum.fitted(early)


def test_what_does_not_describe_the_mean_of_this_data_is_refused(stations):
    found, one = stations.sncusum.segment(), stations.sel(station="a")
    for data, result, said in [
        (stations, snjax.trend(stations.values), "labelled result"),
        (stations, stations.sncusum.test(), "describes no mean"),
        (stations, stations.sncusum.locate(feature="variance"), "feature variance"),
        (stations, found.drop_attrs(), "lacks them"),
        (stations, found.drop_vars("changes"), "field 'changes'"),
        (stations, found.isel(change=[0]), "all the changes"),
        (stations[:, 1:], found, "120 steps from 1901 to 2020, and this has 119"),
        (stations.assign_coords(year=stations.year + 1), found, "from 1902"),
        (stations.rename(year="time"), found, "along 'year'"),
        (stations.assign_coords(station=list("abce")), found, "other series along 'station'"),
        (stations, found.isel(station=0), "no dimension 'station'"),
        (one.drop_vars("station"), found, "a dimension 'station'"),
        (stations.sel(station="b"), one.sncusum.trend(), "station=a"),
        (-stations, found, "worse than a constant"),
        (stations.to_dataset(name="pr"), stations.to_dataset().sncusum.trend(), "variable 'tas'"),
    ]:
        with pytest.raises((ValueError, TypeError), match=said):
            data.sncusum.fitted(result)
