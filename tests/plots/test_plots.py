import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import snjax  # noqa: F401
from support import step

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def grid(rng):
    values = rng.standard_normal((2, 3, 120)) + np.multiply.outer([[0, 9, 9], [np.nan, -9, 0]], step(120, 70))
    coords = {"lat": [10, 20], "lon": [0, 5, 10], "time": np.arange(1900, 2020)}
    yield xr.DataArray(values, coords, name="tas", attrs={"units": "K"})
    plt.close("all")


def rendered(ax):
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def test_a_series_shows_its_segments_and_cusum(grid):
    series = grid[0, 1]
    ax = rendered(series.sncusum.plot())
    means = next(line for line in ax.lines if line.get_label() == "mean of each segment")
    assert means.get_xdata().tolist() == [1900, 1970, 1970, 2019]
    assert means.get_ydata()[[0, -1]] == pytest.approx([series.values[:70].mean(), series.values[70:].mean()])
    assert ax.get_ylabel() == "tas [K]"
    assert np.abs(ax.child_axes[0].lines[0].get_ydata()).argmax() == 69


def test_a_panel_marks_the_changed_and_the_untestable(grid):
    ax = rendered(grid[1].sncusum.plot(alpha=0.001))
    verdicts = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert verdicts[0] == "all missing"
    assert [verdict.endswith("*") for verdict in verdicts] == [False, True, False]


def test_steps_in_a_trend_are_called_its_pieces_and_true_steps_are_not(rng):
    def legend(values, **options):
        ax = xr.DataArray(values + rng.standard_normal(300) / 4, dims="time").sncusum.plot(**options)
        return " ".join(text.get_text() for text in rendered(ax).get_legend().get_texts())

    words = legend(np.linspace(0, 4, 300))
    assert "best shape: a steady trend" in words
    assert "pieces of the trend" in words
    assert "pieces" not in legend(np.repeat([0, 2, 4], 100))
    assert "trend: +3 per step" in legend(3 * np.arange(300), show="trend")
    plt.close("all")


@pytest.mark.parametrize(("show", "expected"), [("shift", [9, 9, -9]), ("date", [1970] * 3), ("shape", [0] * 3)])
def test_a_map_leaves_only_the_significant_unmarked(grid, show, expected):
    ax = rendered(grid.transpose("lon", "time", "lat").sncusum.plot(show=show, alpha=0.001))
    mesh, crosses, *_, untestable = ax.collections
    assert mesh.get_array().data.flat[[1, 2, 4]] == pytest.approx(expected, abs=0.6)
    assert crosses.get_offsets().tolist() == [[0, 10], [10, 20]]
    assert np.argwhere(~untestable.get_array().mask).tolist() == [[1, 0]]


def test_odd_names_calendars_and_empty_data_still_draw(grid):
    time = xr.date_range("2000", periods=120, freq="MS", calendar="360_day")
    odd = grid.assign_coords(time=time, lon=["$a_^$", "b$", "c"]).rename(r"$\nonsense{$").assign_attrs(units="$/$_")
    for data in (odd, odd[0], odd[0, 1], odd[1, 0], odd * np.nan, odd[0] * np.nan, odd[0, 1, ::-1].to_dataset()):
        assert "nonsense" in rendered(data.sncusum.plot(show="date", period=12)).get_title()


def test_given_axes_are_used_and_too_many_dimensions_refused(grid):
    ax = plt.subplots()[1]
    assert grid.sncusum.plot(ax=ax) is ax
    with pytest.raises(ValueError, match="sel"):
        grid.expand_dims(level=2).sncusum.plot()


@pytest.mark.parametrize("options", [{"method": "sen"}, {"alternative": "greater"}], ids=str)
def test_a_trend_on_uneven_times_is_drawn_without_a_warning(options, rng):
    da = xr.DataArray(rng.standard_normal(40), {"time": np.sort(rng.random(40))})
    assert da.sncusum.plot(**options).lines
