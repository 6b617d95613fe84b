import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support import NoCompute

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def data(rng):
    """Thirty years at two sites. From 1995 on, it warms by 3 K a decade."""
    time = xr.date_range("1980", periods=360, freq="MS")
    enso, sun = rng.standard_normal((2, 360))
    tas = rng.standard_normal((360, 2)) / 4 + (2 * enso - sun + np.maximum(np.arange(360) - 180, 0) / 40)[:, None]
    variables = {"tas": (("time", "site"), tas, {"units": "K"}), "enso": ("time", enso), "sun": ("time", sun)}
    yield xr.Dataset(variables, {"time": time, "site": ["a", "b"]})
    plt.close("all")


def test_every_way_to_give_covariates(data):
    expected, both = data.tas.sncusum.trend(covariates=data[["enso", "sun"]]), data[["enso", "sun"]]
    assert (expected.attrs["covariates"], expected.coefficients.dims) == ("enso, sun", ("site", "covariate"))
    np.testing.assert_allclose(expected.coefficients.sel(covariate="enso"), 2, atol=0.2)
    for given in (
        [data.enso, data.sun],
        dict(both),
        both.to_dataarray("index"),
        both.to_pandas(),
        both.to_dataarray().values,
    ):
        np.testing.assert_allclose(data.tas.sncusum.trend(covariates=given).coefficients, expected.coefficients)
    with NoCompute():
        by_name = data.chunk(time=100).sncusum.trend(covariates=["enso", "sun"])
    assert "enso_slope" not in by_name
    np.testing.assert_allclose(by_name.tas_slope, expected.slope)


@pytest.mark.parametrize("options", [{}, {"season": "DJF"}], ids=str)
def test_a_month_matches_whatever_its_day_calendar_order_and_span(options, data):
    time = xr.date_range("1980", periods=360, freq="MS", calendar="360_day").shift(15, "D")
    other = data.enso.assign_coords(time=time).rename(time="date")[::-1]
    part = data.tas.isel(time=slice(24, 300)).drop_isel(time=[50, 51])
    xr.testing.assert_allclose(
        part.sncusum.trend(covariates=other, **options), part.sncusum.trend(covariates=data.enso, **options)
    )


def test_covariates_may_differ_from_site_to_site(data):
    own = (data.enso * xr.DataArray([1, 4], {"site": ["a", "b"]})).isel(site=[1, 0]).rename("own")
    found = data.tas.sncusum.trend(covariates=[own, data.sun])
    np.testing.assert_allclose(found.coefficients.sel(covariate="own"), [2, 0.5], rtol=0.1)
    xr.testing.assert_allclose(data.tas.sel(site="b").sncusum.trend(covariates=[own, data.sun]), found.sel(site="b"))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda enso: enso.resample(time="D").ffill(), "'enso' has a time step of 1 days.*resample"),
        (lambda enso: enso.assign_coords(time=enso.time - np.timedelta64(14610, "D")), "'enso' runs from 1940"),
        (lambda enso: enso.drop_vars("time")[1:], "'enso' has 359 steps"),
        (lambda enso: enso.expand_dims(site=["a", "c"]), "'enso' has no single series at site=b"),
        (lambda enso: "rain", "no variable or coordinate 'rain'"),
    ],
)
def test_a_covariate_that_does_not_fit_is_named(change, said, data):
    with pytest.raises(ValueError, match=said):
        data.tas.sncusum.trend(covariates=change(data.enso))


def test_straight_pieces_are_labelled_and_drawn(data, tmp_path):
    options = {"model": "linear", "covariates": data[["enso", "sun"]], "per": "decade"}
    found = data.tas.sncusum.segment(**options)
    assert (found.slope.dims, found.slope.units, found["shift"].units) == (("site", "piece"), "K/decade", "K/decade")
    np.testing.assert_allclose(found.slope[:, :2], [[0, 3]] * 2, atol=0.15)
    found.to_netcdf(tmp_path / "pieces.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "pieces.nc"), found)
    ax = data.tas.sel(site="a").sncusum.plot(**options)
    assert "1 change of trend" in ax.get_title()
    np.testing.assert_allclose(np.diff(ax.lines[1].get_ydata()), [0, 4.5], atol=0.2)
    assert ax.lines[0].get_ydata()[:150].std() < 0.3  # without the covariates' part
    assert "2 of 2 with a change of trend" in data.tas.sncusum.plot(**options).get_title()
    assert "6 of 6 with a change of trend" in data.tas.expand_dims(y=3).sncusum.plot(show="date", **options).get_title()
    with pytest.raises(ValueError, match="steps have none"):
        data.tas.sncusum.segment(per="decade")


def test_sens_slope_is_drawn(data):
    ax = data.tas.sel(site="a").sncusum.plot(method="sen", alternative="greater", covariates=data.enso)
    assert "for a rise" in ax.get_title()
    assert ax.get_legend().get_texts()[0].get_text().startswith("Sen's slope: +0.1")


def test_the_commands(snjax_, data):
    data.to_netcdf("a.nc")
    data.assign(tas=data.tas[:, 0]).drop_vars("site").to_pandas().to_csv("a.csv")
    data.enso.shift(time=-2).rename("early").to_pandas().to_csv("index.csv")
    said = snjax_(
        "segment", "a.csv", "--model", "linear", "--per", "decade", "--covariates", "enso", "--covariates", "sun"
    ).out
    assert "(adjusted for enso, sun): 1 series tested, 0 untestable, 1 with a change of trend" in said
    assert "per decade; dated 199" in said
    snjax_(
        "trend",
        "a.nc",
        "--var",
        "tas",
        "--method",
        "sen",
        "--covariates",
        "index.csv:2",
        "-o",
        "out.csv",
        "--plot",
        "out.png",
    )
    table = pd.read_csv("out.csv")
    assert table.covariate.tolist() == ["early:2"] * 2
    np.testing.assert_allclose(table.coefficients, 2, atol=0.2)
    assert "was detectable" in snjax_("trend", "a.nc", "--var", "sun", "--alternative", "less").out
    assert "is an input" in snjax_("trend", "a.nc", "--covariates", "index.csv", "-o", "index.csv", status=2).err
    assert (
        "--model linear"
        in snjax_("segment", "a.nc", "--covariates", "enso", "--covariates", "a.nc:sun", "--var", "tas").out
    )


@pytest.mark.parametrize("options", [{}, {"season": "JJA"}], ids=str)
def test_only_the_steps_that_the_data_has_can_lack_a_covariate(options, data):
    years = data.time.dt.year
    some = data.tas.sel(time=years % 3 > 0)
    some.sncusum.trend(covariates=data.enso, **options)
    some.chunk().sncusum.trend(covariates=data.enso, **options)
    data.tas.where(years >= 1990).sncusum.trend(covariates=data.enso.sel(time=years >= 1990), **options)
    with pytest.warns(UserWarning, match=r"'enso' \(30%\)"):  # 6 of the 20 years
        some.sncusum.trend(covariates=data.enso.where(years >= 1989), **options)


def test_the_command_takes_time_and_delays_across_absent_dates(snjax_, data):
    (data.enso + 5 * (data.time.dt.year >= 2000)).rename(time="date").to_pandas().rename("y").to_csv("a.csv")
    data.enso.shift(time=-1).to_pandas().drop(data.time.values[100:103]).to_csv("early.csv")
    for name in ("time", "date"):
        assert "2000-01-01" in snjax_("locate", "a.csv", "--covariates", name).out
    snjax_("trend", "a.csv", "--covariates", "early.csv:1", "-o", "out.csv")
    assert pd.read_csv("out.csv").n_valid.item() == 360 - 3 - 1 - 1  # the absent months, the next, and the first
