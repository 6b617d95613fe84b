import sys
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import snjax  # noqa: F401
from snjax._labelled.wording import area_text
from snjax._plots import coasts

pytestmark = pytest.mark.on_numpy
RED = {"show": "trend", "cmap": "bwr", "vmin": -1, "vmax": 1}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def rising(where):
    """Rises by one a year `where` says, and falls elsewhere."""
    years = xr.DataArray(np.arange(30), {"year": np.arange(1990, 2020)})
    return ((2 * where - 1) * years + np.sin(years**2) / 100).rename("tas")


def is_red(ax, x, y):
    """The colour on the page at a place."""
    for line in ax.lines:
        line.set_visible(False)
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    red, green, blue, _ = np.asarray(ax.figure.canvas.buffer_rgba())[::-1][row, column]
    assert green < 50
    return red > blue


def pacific():
    lon, lat = xr.DataArray(np.r_[-175:-140:10, 145:180:10], dims="lon"), xr.DataArray([30, 20, 10], dims="lat")
    return rising((lon < 0) & (lat > 25)).assign_coords(lon=lon, lat=lat)


def curved(data):
    lon, lat = (each.values for each in xr.broadcast(data.lon, data.lat))
    bare = data.transpose("lon", "lat", ...).drop_vars(["lon", "lat"]).rename(lon="i", lat="j")
    return bare.assign_coords(nav_lon=(("i", "j"), lon), nav_lat=(("i", "j"), lat)).roll(i=4, roll_coords=True)


def stations(data):
    return data.stack(station=["lon", "lat"]).reset_index("station")


@pytest.mark.parametrize("layout", [lambda data: data, curved, stations])
def test_data_lands_in_its_place_across_the_date_line(layout):
    ax = layout(pacific()).sncusum.plot(**RED)
    assert np.ptp(ax.get_xlim()) < 100
    assert [is_red(ax, *place) for place in [(185, 30), (175, 30), (185, 20)]] == [True, False, False]


@pytest.mark.parametrize("layout", [lambda data: data, curved, stations])
def test_and_on_the_axes_of_cartopy(layout):
    crs = pytest.importorskip("cartopy.crs")
    ax = layout(pacific()).sncusum.plot(ax=plt.axes(projection=crs.Robinson(180)), **RED)
    places = (ax.projection.transform_point(lon, 30, crs.PlateCarree()) for lon in (-175, 175))
    assert [is_red(ax, *place) for place in places] == [True, False]


def test_a_rotated_grid_is_turned_back():
    crs = pytest.importorskip("cartopy.crs")
    rlon, rlat = (xr.DataArray(each, {name: each}) for name, each in [("rlon", [-10, 0, 10]), ("rlat", [-5, 0, 5])])
    pole = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    bare = rising((rlon == 10) & (rlat == 5))
    data = bare.assign_coords(pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}))
    system = crs.RotatedPole(*pole.values())
    hot, cold = (crs.PlateCarree().transform_point(10, y, system) for y in (5, 0))
    with pytest.raises(ValueError, match="transform"):
        bare.sncusum.plot(ax=plt.figure().add_subplot(projection=crs.PlateCarree()))
    given = bare.sncusum.plot(ax=plt.figure().add_subplot(projection=crs.PlateCarree()), transform=system, **RED)
    for ax in (data.sncusum.plot(**RED), given):
        assert [is_red(ax, *hot), is_red(ax, *cold)] == [True, False]


def test_coasts_are_drawn_if_they_are_installed(monkeypatch):
    (line,) = pacific().sncusum.plot().lines
    assert np.nanmin(np.hypot(line.get_xdata() - 204.5, line.get_ydata() - 19.6)) < 1  # Hawaii
    monkeypatch.setitem(sys.modules, "mpl_toolkits.basemap_data", None)
    monkeypatch.setattr(coasts, "_outlines", coasts._outlines.__wrapped__)
    ax = pacific().sncusum.plot(**RED)
    assert not ax.lines
    assert is_red(ax, 185, 30)


def test_marks_tell_the_three_kinds_of_cell_apart(rng):
    values = rng.standard_normal((6, 8, 60)) + np.linspace(0, 4, 48).reshape(6, 8, 1) * np.linspace(0, 1, 60)
    data = xr.DataArray(values, dims=["y", "x", "time"])
    short, auto = (data.sncusum.trend(memory=memory).reject.values for memory in ("short", "auto"))
    marks = {each.get_label(): each for each in data.sncusum.plot(show="trend").collections}
    for label, where in [("not significant", ~short), ('significant, but not with memory="auto"', short & ~auto)]:
        assert marks[label].get_offsets()[:, ::-1].tolist() == np.argwhere(where).tolist() != []


@pytest.mark.parametrize("members", [60, 400])
def test_the_names_of_members_do_not_overlap(rng, members):
    names = [f"some-model r{i}i1p1f1" for i in range(members)]
    data = xr.DataArray(rng.standard_normal((members, 20)), {"member": names, "time": np.arange(20)})
    ax = data.sncusum.plot(ax=plt.subplots(figsize=(6, 4), layout="constrained")[1])
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels() if members < 150 else ax.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 10
    assert {label.get_text() for label in labels} < set(names)
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def three_bands(rise):
    """Bands that cover a quarter, a half and a quarter of the globe. Each has this trend, in the same small noise."""
    years = xr.DataArray(np.arange(30), {"year": np.arange(1990, 2020)})
    bands = xr.DataArray(rise, {"lat": [-60, 0, 60]}) * years + np.cos(np.pi * years) / 100
    return bands.expand_dims(lon=[0, 120, 240]).rename("tas")


@pytest.mark.parametrize(
    ("rise", "share"),
    [([0, 1, 0], "50% of the area"), ([1, 0, 0], "25% of the area"), ([np.nan, 1, 0], "67% of the tested area")],
)
def test_a_title_gives_the_share_of_the_area(rise, share):
    grid = three_bands(rise)
    for data in (grid, grid.mean("lon")):
        assert f"{share} with a trend" in data.sncusum.plot(show="trend").get_title()


def test_stations_and_sections_have_no_area():
    grid = three_bands([0, 1, 0])
    for data in (stations(grid), grid.rename(lon="level")):
        assert "area" not in data.sncusum.plot(show="trend").get_title()


def test_a_share_is_not_rounded_to_all_or_nothing():
    status = xr.DataArray(np.zeros(180, int), {"lat": np.arange(-89.5, 90)})
    picks = (status.lat > 90, status.lat > 89, status.lat < 89, status.lat < 90)
    shares = [area_text(status.to_dataset(name="status"), picked).removesuffix(" of the area") for picked in picks]
    assert shares == ["0%", "under 1%", "over 99%", "100%"]


def test_a_long_title_stays_on_the_figure():
    grid = three_bands([0, 1, 0]).assign_attrs(long_name="annual mean of the daily maximum temperature " * 3)
    for data in (grid, grid.mean("lon", keep_attrs=True)):
        ax = data.sncusum.plot(show="trend")
        ax.figure.canvas.draw()
        title, page = ax.title.get_window_extent(), ax.figure.bbox
        assert page.x0 <= title.x0 and title.x1 <= page.x1 and title.y1 <= page.y1
