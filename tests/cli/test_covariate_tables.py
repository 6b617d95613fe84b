"""Covariates and limits in tables as hydrologists keep them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax

pytestmark = pytest.mark.on_numpy

MONTHS = pd.date_range("1960-01", periods=360, freq="MS")


def coefficients(snjax_, *args):
    snjax_("trend", *args, "-o", "out.csv", "--overwrite")
    return pd.read_csv("out.csv").coefficients.values


def test_a_winter_over_two_years_goes_with_that_winter(snjax_, rng):
    index, years = rng.standard_normal(31), np.arange(1959, 1990)
    winters = [f"{year}/{(year + 1) % 100:02}" for year in years]
    monthly = 2 * index[MONTHS.year - 1960 + (MONTHS.month == 12)] + rng.normal(0, 0.01, 360)
    pd.DataFrame({"date": MONTHS, "t": monthly}).to_csv("monthly.csv", index=False)
    pd.DataFrame({"winter": winters, "snow": 2 * index + rng.normal(0, 0.01, 31)}).to_csv("snow.csv", index=False)
    pd.DataFrame({"winter": winters, "nao": index}).to_csv("winters.csv", index=False)
    pd.DataFrame({"date": [f"{year + 1}-01-15" for year in years], "nao": index}).to_csv("dated.csv", index=False)
    for data in (["monthly.csv", "--season", "DJF"], ["snow.csv"]):
        for covariate in ("winters.csv", "dated.csv"):
            assert coefficients(snjax_, *data, "--covariates", covariate) == pytest.approx([2], abs=0.02)


def test_a_monthly_index_may_have_a_row_for_each_year(snjax_, rng):
    index = rng.standard_normal(360)
    wide = pd.DataFrame(index.reshape(30, 12), pd.Index(range(1960, 1990), name="Year"), MONTHS[:12].strftime("%b"))
    wide.to_csv("index.csv")
    pd.DataFrame({"date": MONTHS, "t": 2 * index + rng.normal(0, 0.01, 360)}).to_csv("in.csv", index=False)
    assert coefficients(snjax_, "in.csv", "--covariates", "index.csv") == pytest.approx([2], abs=0.02)


def test_a_monthly_index_with_a_row_for_each_year_is_named_after_its_file(snjax_, rng):
    years, months = pd.Index(range(1960, 1990), name="Year"), MONTHS[:12].strftime("%b")
    for name in ("nao.csv", "soi.csv"):
        pd.DataFrame(rng.standard_normal((30, 12)), years, months).to_csv(name)
    pd.DataFrame({"date": MONTHS, "t": rng.standard_normal(360)}).to_csv("in.csv", index=False)
    assert (
        "(adjusted for nao, soi)" in snjax_("trend", "in.csv", "--covariates", "nao.csv", "--covariates", "soi.csv").out
    )


@pytest.mark.parametrize("days", [(0, 0, 0), (0, 3, 9)])
def test_each_station_has_its_own_flow(snjax_, rng, days):
    def station(name, day, effect):
        flow, dates = rng.normal(10, 1, 360), MONTHS + pd.Timedelta(days=day)
        return pd.DataFrame({"station": name, "date": dates, "no3": rng.normal(effect * flow, 0.01), "flow": flow})

    pd.concat(map(station, "ABC", days, (2, -1, 0))).to_csv("in.csv", index=False)
    found = coefficients(snjax_, "in.csv", "--var", "no3", "--covariates", "flow")
    assert found == pytest.approx([2, -1, 0], abs=0.02)
    assert "Large gaps" not in snjax_("trend", "in.csv", "--var", "no3").out
    assert "with --var" in snjax_("trend", "in.csv", "--covariates", "flow", status=2).err


def test_remarks_go_with_the_column_that_repeats_its_limit(snjax_, rng):
    no3, flow = rng.lognormal(size=360).round(2), rng.lognormal(3, 0.5, 360).round(1)
    columns = {"date": MONTHS, "no3": np.maximum(no3, 1), "remark": np.where(no3 < 1, "<", ""), "flow": flow}
    pd.DataFrame(columns).to_csv("in.csv", index=False)
    with pytest.warns(UserWarning, match="values of 'no3' below a detection limit"):
        np.testing.assert_array_equal(snjax.read("in.csv").value.sel(series="flow"), flow)


def test_a_non_detect_without_a_limit_is_warned_of(snjax_, rng):
    pd.DataFrame({"date": MONTHS, "no3": ["ND", 1.5, 2.5] * 120}).to_csv("in.csv", index=False)
    with pytest.warns(UserWarning, match="'ND' taken as missing, which hides a trend"):
        snjax.read("in.csv")
    assert snjax.read("in.csv", missing=["ND"]).value.count() == 240


def test_one_sample_a_year_on_drifting_dates_is_warned_of(rng):
    dates = pd.date_range("1970-03-01", periods=50, freq=pd.Timedelta(days=366))
    with pytest.warns(UserWarning, match=r"one value a year.*dayofyear"):
        xr.DataArray(rng.standard_normal(50), {"time": dates}).sncusum.trend(period="year")


def test_stations_on_days_of_their_own_are_drawn(rng):
    dates = [MONTHS[:60] + pd.Timedelta(days=day) for day in (0, 3, 9)]
    network = xr.concat([xr.DataArray(rng.standard_normal(60), {"time": t}) for t in dates], "station", join="outer")
    traces = [line.get_ydata() for line in network.sncusum.plot(show="trend").lines if line.get_linewidth() == 0.5]
    assert [np.isfinite(np.diff(each)).sum() for each in traces] == [59] * 3


def test_two_covariates_of_one_name_are_refused(snjax_, rng):
    for name, column in {"in.csv": "t", "nao.csv": "anomaly", "soi.csv": "anomaly"}.items():
        pd.DataFrame({"date": MONTHS, column: rng.standard_normal(360)}).to_csv(name, index=False)
    said = snjax_("trend", "in.csv", "--covariates", "nao.csv", "--covariates", "soi.csv", status=2).err
    assert "two covariates are named 'anomaly'" in said
