"""Each function describes itself in one record, and a new one needs nothing else from the layers above it."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Literal, get_args, get_type_hints

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._accessor import Accessor
from snjax._api.choices import Show
from snjax._api.results import Result
from snjax._labelled import catalogue
from snjax._labelled.analysis import TIME, Analysis, Field
from snjax._plots.maps import date_layer
from snjax._plots.panel import draw_panel
from snjax._plots.pictures import PICTURES, Picture
from snjax._plots.series import draw_values

pytestmark = pytest.mark.on_numpy


@dataclasses.dataclass(frozen=True)
class PeakResult(Result):
    index: np.ndarray
    height: np.ndarray
    excess: np.ndarray
    quartiles: np.ndarray
    reject: np.ndarray
    status: np.ndarray


def peak(x, axis=-1, *, alpha=0.05, sign="up"):
    """A toy, which finds the highest value of each series and rejects if it stands 1 / alpha above the median."""
    excess = (x - np.median(x, axis, keepdims=True)) * {"up": 1, "down": -1}[sign]
    height, quartiles = excess.max(axis), np.moveaxis(np.quantile(x, [0.25, 0.5, 0.75], axis), 0, -1)
    return PeakResult(excess.argmax(axis), height, excess, quartiles, height > 1 / alpha, np.zeros_like(height, "int8"))


def peak_method(self, dim=None, *, alpha: float = 0.05, sign: Literal["up", "down"] = "up"):
    return self._apply(PEAK, dim, {"alpha": alpha, "sign": sign})


PEAK = Analysis(
    function=peak,
    fields={
        "index": Field("position", "position of the peak"),
        "height": Field("level", "height of the peak"),
        "excess": Field("level", "value less the median", TIME),
        "quartiles": Field("level", "quartiles", "quartile"),
        **catalogue.TESTED,
    },
    change="index",
    purpose="find the peak of each series",
    flags={"alpha": "the significance level", "sign": "the direction of the peak"},
    finding="with a peak",
    line=lambda row, write: f"highest at {catalogue.times_text(row, 'index', write)[0]}",
    picture="peak",
)


def draw_peak(ax, found):
    ax.set_xlabel(draw_values(ax, found))
    ax.axvline(found.time[int(found.result["index"])], label="peak")


PEAK_PICTURE = Picture(
    PEAK,
    one=draw_peak,
    several=partial(draw_panel, outline=lambda *_: ([], []), remark=lambda row: f"{float(row.height):.0f} high"),
    layer=lambda found: date_layer(found.result["index"], found.time, "date of the peak"),
)


@pytest.fixture
def spiked(monkeypatch, rng):
    """Install the toy, and return six series in reverse order of time, of which one has a spike in 1930."""
    monkeypatch.setattr(Accessor, "peak", peak_method, raising=False)
    monkeypatch.setattr(catalogue, "ANALYSES", [*catalogue.ANALYSES, PEAK])
    monkeypatch.setitem(PICTURES, "peak", PEAK_PICTURE)
    values = rng.standard_normal((80, 2, 3)) / 100
    values[30, 0, 1] = 50
    coords = {"time": pd.date_range("1900", periods=80, freq="YS"), "y": [0, 1], "x": [0, 1, 2]}
    yield xr.DataArray(values, coords, name="tas", attrs={"units": "K"})[::-1]
    plt.close("all")


def test_a_new_function_gets_its_labels(spiked):
    result = spiked.sncusum.peak()
    assert (result.source, result.sign, result.height.units) == ("snjax.peak", "up", "K")
    assert (result["index"][0, 1], result.time_index[0, 1].dt.year) == (49, 1930)  # "time" is taken by `excess`
    assert result.time_index.long_name == "time of the peak"
    assert result.quartiles.dims == ("y", "x", "quartile")
    xr.testing.assert_allclose(result.excess, spiked - spiked.median("time"))


def test_a_new_function_gets_a_command_with_a_summary_and_files(spiked, snjax_):
    spiked.to_netcdf("in.nc")
    said = snjax_("peak", "in.nc", "--alpha", 0.1, "-o", "out.nc", "--plot", "out.png").out
    assert "tas: 6 series tested, 0 untestable, 1 with a peak at level 0.1\n" in said
    assert "  0 1  highest at 1930-01-01\n" in said
    xr.testing.assert_equal(xr.load_dataset("out.nc"), spiked.sncusum.peak(alpha=0.1))
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert " 0 with a peak" in snjax_("peak", "in.nc", "--sign", "down", "-o", "out.csv").out
    assert {"time_index", "height", "quartiles"} <= set(pd.read_csv("out.csv"))
    assert "invalid choice" in snjax_("peak", "in.nc", "--sign", "sideways", status=2).err


def test_a_new_function_gets_its_pictures(spiked):
    one, panel, grid = (data.sncusum.plot(show="peak") for data in (spiked[:, 0, 1], spiked[:, 0], spiked))
    assert one.lines[-1].get_xdata()[0] == np.datetime64("1930")
    assert panel.get_title() == "tas: 1 of 3 with a peak (*)\nat level 0.05"
    assert grid.get_title() == "tas, 1900 to 1979\n1 of 6 with a peak at level 0.05"
    assert grid.figure.axes[-1].get_ylabel() == "date of the peak"


@pytest.mark.parametrize("name", [each.name for each in catalogue.usual_analyses()])
def test_the_records_of_a_function_describe_the_fields_of_its_result(name):
    variants = [each for each in catalogue.ANALYSES if each.name == name]
    result_class = get_type_hints(variants[0].function)["return"]
    names = {each.name for each in dataclasses.fields(result_class)} - {"state"}  # a monitor saves that apart
    assert {field for each in variants for field in each.fields} == names
    for each in variants:
        assert catalogue.analysis_for(name, each.when) is each
        assert each.true_times or not each.has_rates
        assert each.picture in (None, *PICTURES)


def test_an_editor_offers_every_picture():
    assert get_args(Show) == tuple(PICTURES)


def test_a_stored_result_finds_its_record(grid, tmp_path):
    grid.tas.sncusum.segment(model="linear").to_netcdf(tmp_path / "result.nc")
    assert catalogue.analysis_of(xr.load_dataset(tmp_path / "result.nc")[["slope"]]) is catalogue.STRAIGHT_PIECES


def test_coordinates_may_have_the_names_of_attributes(grid):
    ax = grid.tas.rename(lat="source", lon="level").sncusum.plot(joint=["source", "level"], show="date")
    assert "with its 95% interval" in ax.get_title()
    plt.close("all")


def test_time_keeps_the_name_of_a_field_that_the_result_lacks(rng):
    values = rng.standard_normal((12, 60)) + 4 * (np.arange(60) >= 30)
    data = xr.DataArray(values, {"pvalue_adjusted": np.arange(-20, 40)}, ("trial", "pvalue_adjusted"))
    assert data.sncusum.onset("pvalue_adjusted", replicates="trial").pvalue_adjusted_onset == 10


@pytest.mark.parametrize("name", ["best", "step", "dim"])
@pytest.mark.parametrize("command", ["test", "segment"])
def test_a_command_takes_series_along_a_name_that_results_use(snjax_, rng, command, name):
    values = rng.standard_normal((60, 2)) + 6 * (np.arange(60) >= 30)[:, None]
    xr.DataArray(values, {"time": np.arange(1950, 2010), name: ["a", "b"]}, name="v").to_netcdf("in.nc")
    assert "2 changed at level 0.05" in snjax_(command, "in.nc", "-o", "out.nc").out
    assert xr.load_dataset("out.nc").status.dims == (name,)


def test_annotations_do_not_depend_on_the_source_that_a_result_names(rng):
    values = rng.standard_normal((1, 200)) + 6 * (np.arange(200) >= 90)
    raw = mne.io.RawArray(values, mne.create_info(["Oz"], 100, "eeg"), verbose=False)
    result = snjax.from_mne(raw).sncusum.locate().assign_attrs(source=np.array(["one run", "another"]))
    assert snjax.eeg.annotations(result, raw).onset.tolist() == [0.9]


@pytest.mark.parametrize(
    ("name", "options"), [("change", {}), ("piece", {"model": "linear"}), ("time_lower", {})], ids=str
)
def test_a_name_that_the_result_needs_is_refused_with_the_remedy(name, options, rng):
    da = xr.DataArray(rng.standard_normal((2, 30)), {"time": np.arange(30)}, [name, "time"])
    for each in (da, da[0].assign_coords({name: 1})):
        with pytest.raises(ValueError, match=f"rename it first.*'{name}'"):
            each.sncusum.segment(**options)
    assert da.sncusum.fitted(da.sncusum.trend()).dims == da.dims  # this result does not need the name
