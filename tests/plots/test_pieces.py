"""Pictures of pieces that jump, and of a given number of changes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import snjax  # noqa: F401
from support import step

pytestmark = pytest.mark.on_numpy

STRICT = {"alpha": 1e-4}


@pytest.fixture
def stations(rng):
    """The first has noise alone, and the second jumps by 9 in 1940 and then rises."""
    t = np.arange(100)
    values = rng.standard_normal((2, 100)) + np.outer([0, 1], step(100, 40) * (9 + (t - 40) / 10))
    yield xr.DataArray(values, {"station": ["a", "b"], "year": 1900 + t}, name="tas", attrs={"units": "K"})
    plt.close("all")


def test_pieces_that_jump_are_drawn_apart_on_their_own_lines(stations):
    series = stations[1]
    ax = series.sncusum.plot(model="linear-step", per="decade", **STRICT)
    years, heights = next(line for line in ax.lines if line.get_label().startswith("slope")).get_data()
    early, late = (np.polyfit(part.year, part, 1) for part in (series[:40], series[40:]))
    assert years[~np.isnan(heights)].tolist() == [1900, 1939, 1940, 1999]
    wanted = [*np.polyval(early, [1900, 1939]), np.nan, *np.polyval(late, [1940, 1999]), np.nan]
    np.testing.assert_allclose(heights, wanted, atol=1e-3)
    assert f"jump {np.polyval(late - early, 1940):+.2g} K (" in ax.get_legend().get_texts()[1].get_text()


def test_a_jump_has_the_units_of_the_data_and_a_slope_those_per_time(stations):
    for model, shift in {"step": "K", "linear": "K/decade", "linear-step": "K"}.items():
        found = stations.sncusum.segment(model=model, per=None if model == "step" else "decade")
        for name, units in {"shift": shift, "slope": "K/decade"}.items():
            assert all(field.units == units for each, field in found.items() if each.startswith(name))
        assert found.shift_lower.dims == found.shift_upper.dims == ("station", "change")


def test_a_change_that_is_not_significant_has_no_interval_and_says_so(stations):
    ax = (stations[0] + step(100, 40, 9)).sncusum.plot(n_changes=2, **STRICT)
    assert "2 steps fitted, 1 significant" in ax.get_title()
    styles = {line.get_label()[:15]: line.get_linestyle() for line in ax.lines[2:]}
    assert (styles, len(ax.patches)) == ({"new level from ": "--", "not significant": ":"}, 1)


def test_a_panel_a_joint_picture_and_a_map_mark_what_is_not_significant(stations):
    ax = stations.sncusum.plot(n_changes=1, **STRICT)
    assert "1 of 2 changed" in ax.get_title()
    assert [line.get_ydata().tolist() for line in ax.lines if line.get_marker() == "x"] == [[0]]

    ax = (stations[[0]] + step(100, 40, 9)).sncusum.plot(n_changes=2, joint="station", **STRICT)
    assert sorted(line.get_linestyle() for line in ax.lines if line.get_color() == "black") == ["-", ":"]

    grid = stations.rename(station="lon").assign_coords(lon=[0, 5]).expand_dims(lat=[10, 20])
    assert "2 of 4 with a break" in grid.sncusum.plot(n_changes=1, model="linear-step", **STRICT).get_title()


def test_a_given_number_of_changes_belongs_to_no_other_picture(stations):
    with pytest.raises(ValueError, match="n_changes has its own test"):
        stations.sncusum.plot(n_changes=1, show="trend")
