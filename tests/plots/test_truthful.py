"""No picture alters the data in silence, and its axes read as they do in a paper."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh

import snjax  # noqa: F401
from snjax._labelled.wording import spelt_out
from snjax._plots.common import typeset
from support import step

pytestmark = pytest.mark.on_numpy
TIMES = "\N{MULTIPLICATION SIGN}"


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    plt.close("all")


def drawn(data, **options):
    ax = data.sncusum.plot(**options)
    ax.figure.savefig(io.BytesIO(), dpi=ax.figure.dpi)
    return ax


def names(ax, **which):
    return [label.get_text() for label in ax.get_yticklabels(**which)]


def test_a_trace_is_the_data_times_the_factor_beside_its_name(rng):
    values = rng.standard_normal((7, 60)) * np.array([1, 1, 1, 1, 1, 30, 0.01])[:, None]
    values[0] += np.arange(60)
    ax = drawn(xr.DataArray(values, {"station": list("abcdefg"), "year": np.arange(1951, 2011)}), show="trend")
    traces = [line.get_ydata() for line in ax.lines if line.get_linewidth() == 0.5]
    factors = [float(name.partition(TIMES)[2].rstrip(")") or 1) for name in names(ax)]
    assert factors[0] < 1 and factors[1:5] == [1] * 4 and factors[5] < 1 < factors[6]
    spacing = float(ax.get_ylabel().split()[3])
    for trace, row, factor in zip(traces, values, factors, strict=True):
        np.testing.assert_allclose(np.diff(trace) * spacing, np.diff(row) * factor, atol=1e-9)


def test_a_spike_that_is_cut_off_is_marked(rng):
    values = rng.standard_normal((3, 300))
    values[1, 40] = -500
    ax = drawn(xr.DataArray(values, dims=("channel", "time")))
    (mark,) = (line for line in ax.lines if "cut off" in line.get_label())
    assert (mark.get_xdata().tolist(), mark.get_marker()) == ([40], "v")
    assert "cut off" in ax.get_legend().get_texts()[0].get_text()


def test_gauge_numbers_are_names(rng):
    gauges = np.r_[6001 + np.arange(199), 206006]
    data = xr.DataArray(rng.standard_normal((200, 40)), {"station": gauges, "year": np.arange(1951, 1991)})
    ax = drawn(data, show="trend")
    expected = np.c_[np.arange(200), data.sncusum.trend().slope]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected)
    assert ax.get_xticklabels()[0].get_text() == "6001"


def test_a_gap_in_a_grid_stays_blank(rng):
    coords = {"lat": [0, 2, 4, 40, 42, 44], "lon": [0, 2, 4], "time": np.arange(30)}
    mesh = drawn(xr.DataArray(rng.standard_normal((6, 3, 30)), coords), show="trend").findobj(QuadMesh)[0]
    heights = np.diff(mesh.get_coordinates()[:, 0, 1])
    assert heights[~mesh.get_array().mask.all(1)].tolist() == [2] * 6


def test_pressure_grows_downwards_on_a_logarithmic_axis(rng):
    levels = xr.DataArray([1, 3, 10, 30, 100, 300], dims="level", attrs={"units": "hPa"})
    coords = {"level": levels, "lat": [0, 10, 20], "time": np.arange(30)}
    ax = drawn(xr.DataArray(rng.standard_normal((6, 3, 30)), coords, list(coords)), show="trend")
    assert ax.yaxis_inverted() and ax.get_yscale() == "log"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "options",
    [{"replicates": "epoch"}, {"joint": "frequency"}, {}, {"history": 20}],
    ids=["onset", "joint", "panel", "monitor"],
)
def test_frequency_rises_upwards_with_its_unit(options, order, rng):
    frequency = xr.DataArray(np.arange(6.0, 17, 2)[::order], dims="frequency", attrs={"units": "Hz"})
    coords = {"frequency": frequency, "time": np.arange(-20, 30) / 20}
    power = xr.DataArray(rng.standard_normal((12, 6, 50)), coords, ["epoch", *coords])
    ax = drawn(power if "replicates" in options else power[0], **options)
    heights = ax.transData.transform(np.c_[0 * ax.get_yticks(), ax.get_yticks()])[:, 1]
    assert [float(names(ax)[i].split()[0]) for i in np.argsort(heights)] == [6, 8, 10, 12, 14, 16]
    assert "Hz" in ax.get_ylabel()


def test_a_joint_picture_names_every_series_and_gives_the_interval(rng):
    coords = {"band": ["alpha", "beta"], "channel": [f"E{i}" for i in range(40)], "time": np.arange(100)}
    power = xr.DataArray(rng.standard_normal((2, 40, 100)) + step(100, 60), coords)
    ax, found = drawn(power, joint=["band", "channel"]), power.sncusum.segment(joint=["band", "channel"])
    assert names(ax) == 2 * coords["channel"] and names(ax, minor=True) == coords["band"]
    (interval,) = (line for line in ax.lines if "interval" in line.get_label())
    assert [*interval.get_xdata()] == [found.lower[0], found.upper[0]]
    assert any([*line.get_ydata()] == [39.5, 39.5] for line in ax.lines)


def test_a_single_significant_year_has_a_bar_as_wide_as_the_year(rng):
    members = xr.DataArray(rng.standard_normal((30, 60)), {"year": np.arange(1900, 1960)}, ("member", "year"))
    ax = drawn(members + 3 * (members.year == 1940), replicates="member", baseline=(1900, 1920))
    (bars,) = (each for each in ax.collections if each.get_label() == "significant")
    assert [(*np.sort(path.vertices[:, 0])[[0, -1]],) for path in bars.get_paths()] == [(1939.5, 1940.5)]


def test_long_names_stay_on_the_page_and_say_what_was_removed(rng):
    attrs = {"long_name": "Near-Surface Maximum Daily Air Temperature, Adjusted and Homogenized", "units": "mm day-1"}
    time = xr.date_range("1950", periods=240, freq="MS")
    ax = drawn(xr.DataArray(rng.random(240), {"time": time}, attrs=attrs), show="trend", period="year", per="decade")
    for text in (ax.title, ax.yaxis.label):
        assert all(ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    assert "less its seasonal cycle" in ax.get_ylabel()
    assert "mm day⁻¹ per decade" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        *{
            "K/decade": "K/decade",
            "m3/s/year": "m³/s per year",
            "m**3 s**-1": "m³ s⁻¹",
            "kg m-2/year": "kg m⁻² per year",
            "ppm CO2": "ppm CO2",
            "1e-3": "1e-3",
            "log10(uV2)": "log10(uV²)",
        }.items()
    ],
)
def test_units_are_written_for_a_reader(units, expected):
    assert typeset(spelt_out(units)) == expected


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"joint": "station"}, {"replicates": "member", "baseline": slice(0, 5)}, {"history": 12}],
    ids=["joint", "onset", "monitor"],
)
def test_an_image_leaves_absent_years_blank(options, dates, rng):
    time = xr.date_range("1950", periods=60, freq="YS") if dates else np.arange(1950, 2010)
    data = xr.DataArray(rng.standard_normal((8, 30, 60)), {"time": time}, ("member", "station", "time"))
    data = data.drop_isel(time=range(15, 35))
    options = options | ({"baseline": (time[0], time[9])} if "baseline" in options else {})
    mesh = drawn(data if "replicates" in options else data[0], **options).collections[0]
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    assert np.flatnonzero(mesh.get_array().mask.all(0)).tolist() == [*range(15, 35)]
    np.testing.assert_allclose(widths, widths.mean(), rtol=0.01)


def test_joint_shifts_show_in_series_of_any_scale(rng):
    values = (rng.standard_normal((3, 100)) + step(100, 50, 4)) * np.array([[1], [100], [1e4]])
    beside = drawn(xr.DataArray(values, dims=("station", "time")), joint="station").figure.axes[1]
    np.testing.assert_allclose(beside.collections[0].get_array(), 1.8, atol=0.2)


def test_durations_have_a_unit(rng):
    time = np.arange(60) * np.timedelta64(30, "m")
    ax = drawn(xr.DataArray(rng.standard_normal(60) + step(60, 40, 9), {"time": time}))
    assert "a step at 20 h," in ax.get_legend().get_texts()[0].get_text()
    assert ax.child_axes[0].get_xlabel() == "time [s]"
