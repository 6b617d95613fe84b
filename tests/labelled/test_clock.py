import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._labelled.clock import read_clock
from snjax._labelled.time_axis import TimeAxis
from support import assert_same, step

pytestmark = pytest.mark.on_numpy

MONTHS, DAYS = pd.date_range("1981", periods=240, freq="MS"), pd.date_range("1999", periods=1500)
HOURS, QUARTERS = pd.date_range("1999-12-20", periods=600, freq="h"), pd.date_range("1981", periods=80, freq="QS")


def digits(time, form):
    return np.asarray(time.strftime(form), "int64")


WRITTEN = {
    "YYYYMM": (MONTHS, digits(MONTHS, "%Y%m"), {}),
    "YYYYMMDD of months": (MONTHS, digits(MONTHS, "%Y%m%d"), {}),
    "YYYYMM00": (MONTHS, digits(MONTHS, "%Y%m00"), {"units": "1"}),
    "YMMDD of a model": (MONTHS, digits(MONTHS, "%Y%m%d") - 1980_0000, {}),
    "YYYMM of a model": (MONTHS, digits(MONTHS, "%Y%m") - 1131_00, {}),
    "YYYYMMDD": (DAYS, digits(DAYS, "%Y%m%d"), {}),
    "YYYYDDD": (DAYS, digits(DAYS, "%Y%j"), {}),
    "YYYYQ": (QUARTERS, 10 * QUARTERS.year + QUARTERS.quarter, {}),
    "YYYYMMDDHH": (HOURS, digits(HOURS, "%Y%m%d%H"), {}),
    "CDO": (DAYS, digits(DAYS, "%Y%m%d") + 0.5, {"units": "day as %Y%m%d.%f"}),
    "decimal years": (MONTHS, np.round(1981 + np.arange(240) / 12, 2), {}),
    "months since": (MONTHS, np.arange(240) + 0.5, {"units": "months since 1981-01-01"}),
    "days since": (DAYS, np.arange(1500), {"units": "days since 1999-01-01"}),
    "text": (MONTHS, np.asarray(MONTHS.strftime("%Y-%m"), str), {}),
    "Python's dates": (DAYS, DAYS.date, {}),
}


@pytest.mark.parametrize("form", WRITTEN)
@pytest.mark.filterwarnings("ignore:the record spans")
def test_dates_in_any_form_give_the_answer_of_dates_and_their_own_labels(form, rng):
    time, labels, attrs = WRITTEN[form]
    n, period = len(time), "day" if time is HOURS else "year"
    values = rng.standard_normal(n) + step(n, n // 2, 20) + 5 * np.cos(time.month.values / 2)
    kept = rng.permutation(np.r_[: n // 5, n // 4 : n])
    written = xr.DataArray(values, {"date": ("date", np.asarray(labels), attrs)}, "date")[kept]
    dated = xr.DataArray(values, {"date": time})[kept]
    assert_same(written.sncusum.test(period=period), dated.sncusum.test(period=period))
    found = written.sncusum.locate(period=period)
    assert found["index"] == dated.sncusum.locate(period=period)["index"]
    assert found.date == written.date[int(found["index"])]


@pytest.mark.parametrize("first", [0, 101, 10_101, 198_101, 19_810_101])
@pytest.mark.parametrize("stride", [1, 100])
def test_a_count_is_no_date(first, stride):
    labels = first + stride * np.arange(120)
    axis = TimeAxis.of(xr.Dataset(coords={"sample": labels}), None, {})
    assert axis.source is None


def test_numbered_weeks(rng):
    weeks = pd.date_range("2001", "2020", freq="W").isocalendar().astype(int)
    values = 10 * np.cos(2 * np.pi * weeks.week / 52) + (weeks.year >= 2012) + 0.1 * rng.standard_normal(len(weeks))
    found = xr.DataArray(values.values, {"time": (100 * weeks.year + weeks.week).values}).sncusum.locate(period=52)
    assert (found.time, float(found["shift"])) == (201201, pytest.approx(1, abs=0.1))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"])
def test_the_months_are_those_of_cftime(calendar, rng):
    labels = cftime.num2date(rng.integers(0, 1_000_000, 2000), "days since 0001-01-01", calendar)
    dates = read_clock(xr.DataArray(labels), labels).dates
    assert dates.month.tolist() == [12 * label.year + label.month - 1 for label in labels]


def test_nanoseconds_may_span_centuries(rng):
    time = np.arange("1700", "2200", dtype="M8[Y]").astype("M8[ns]")
    found = xr.DataArray(rng.standard_normal(500) + step(500, 400, 20), {"time": time}).sncusum.locate()
    assert (found["index"], found["shift"] > 0) == (400, True)


def test_dates_beside_the_dimension_order_and_label_it(rng):
    values, order = rng.standard_normal(240) + step(240, 100, 20), rng.permutation(240)
    da = xr.DataArray(values[order], {"obs": np.arange(240), "valid": ("obs", MONTHS[order])}, "obs")
    for dim in (None, "obs", "valid"):
        found = da.sncusum.locate(dim)
        assert (found.valid, order[int(found.obs)], round(float(found["shift"]))) == (MONTHS.values[100], 100, 20)
    assert_same(da.sncusum.test(season="JJA"), xr.DataArray(values, {"time": MONTHS}).sncusum.test(season="JJA"))


@pytest.mark.parametrize(
    ("name", "attrs", "backwards"),
    [
        ("time", {"units": "years BP"}, True),
        ("time", {"units": "cal yr B.P."}, True),
        ("time", {"units": "years before present"}, True),
        ("age", {"units": "ka"}, True),
        ("age_calBP", {}, True),
        ("year", {"long_name": "years b2k"}, True),
        ("position", {"units": "bp"}, False),
        ("time", {"units": "years"}, False),
    ],
)
def test_ages_count_backwards(name, attrs, backwards, rng):
    labels = 50.0 * np.arange(100)
    da = xr.DataArray(rng.standard_normal(100) + step(100, 60, 20), {name: (name, labels, attrs)}, name)
    for other in (da, da[::-1]):
        found = other.sncusum.locate()
        assert (found[name], round(float(found["shift"]))) == ((2950, -20) if backwards else (3000, 20))


def test_ages_beside_depth_and_ages_that_are_negative_or_unexplained(rng):
    values, age = rng.standard_normal(100) + step(100, 60, 20), 50.0 * np.arange(100)
    core = xr.DataArray(values, {"depth": np.arange(100), "age": ("depth", age, {"units": "yr BP"})}, "depth")
    found = core.sncusum.locate()
    assert (found.age, found.depth, found["shift"] < 0) == (2950, 59, True)
    assert core.sncusum.plot().xaxis_inverted()
    model = xr.DataArray(values, {"time": ("time", (age - 5000) / 1000, {"units": "ka BP"})}, "time")
    assert model.sncusum.locate()["shift"] > 0
    with pytest.warns(UserWarning, match="years BP"):
        assert_same(
            xr.DataArray(values, {"age": ("age", age, {"units": "years"})}, "age").sncusum.test(), snjax.test(values)
        )


def test_each_step_has_its_true_time():
    def times(labels, **attrs):
        with pytest.warns(UserWarning, match="uneven"):
            return TimeAxis.of(xr.Dataset(coords={"time": ("time", labels, attrs)}), None, {}).times

    dates = pd.to_datetime(["2003-10-20", "2000-07-02", "2002-01-01", "2001-07-02", "2002-01-08"])
    assert times(dates) == pytest.approx([2000.5, 2001.5, 2002, 2002.019, 2003.8], abs=2e-3)
    assert times([10, 20, 35, 39], units="years BP").tolist() == [-39, -35, -20, -10]
