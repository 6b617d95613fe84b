"""A picture draws what was found under the caller's description of the noise."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from support import step

pytestmark = pytest.mark.on_numpy


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def segment_means(ax):
    return np.unique(next(line for line in ax.lines if "segment" in line.get_label()).get_ydata())


@pytest.mark.filterwarnings("ignore:this data looks smoothed", "ignore:segment stopped")
def test_no_steps_are_drawn_where_no_change_was_found(rng):
    time, misleading = np.arange(800) / 1000 - 0.2, 0
    for _ in range(6):
        x = gaussian_filter1d(rng.standard_normal((15, 1000)), 12)[:, 100:900] * np.interp(time, [0, 0.1], [1, 4])
        data = xr.DataArray(x, {"time": time}, ["subject", "time"])
        ax = data.sncusum.plot(replicates="subject", show="shift")
        if "no change found" in ax.get_title():
            assert len(segment_means(ax)) == 1
            misleading += int(data.mean("subject").sncusum.segment().n_changes > 0)
    assert misleading  # the mean alone does show steps


def test_no_steps_are_drawn_under_the_verdict_of_another_method(rng):
    data = xr.DataArray(rng.standard_normal(200) + 9 * (abs(np.arange(200) - 100) < 4), dims="time")
    assert data.sncusum.segment().n_changes
    ax = data.sncusum.plot(method="paper", alpha=0.01)
    assert ("no change found" in ax.get_title(), len(segment_means(ax))) == (True, 1)


@pytest.mark.filterwarnings("ignore:the control has an evident change")
@pytest.mark.parametrize("noise", ["memory", "control", "replicates"])
def test_the_intervals_are_those_of_the_described_noise(noise, rng):
    values = np.cumsum(rng.standard_normal((4, 900)), 1) / 12 + rng.standard_normal((4, 900))
    data = xr.DataArray(values[:, :200] + step(200, 120, 4), dims=["member", "time"])
    keywords = {noise: {"memory": "long", "control": values[0, 200:], "replicates": "member"}[noise]}
    data = data if noise == "replicates" else data[0]
    ax, located = data.sncusum.plot(**keywords), data.sncusum.locate(**keywords)
    (span,) = ax.patches
    assert (span.get_x(), span.get_width()) == (located.lower, located.upper - located.lower)
    assert f"step {float(data.sncusum.shape(**keywords).step):.0%}" in ax.get_legend().get_texts()[0].get_text()

    def band(ax):
        corners = ax.collections[0].get_paths()[0].vertices
        return np.ptp(corners[corners[:, 0] == 0, 1])

    plain = data.mean("member") if noise == "replicates" else data
    assert band(ax) != pytest.approx(band(plain.sncusum.plot()), rel=0.01)


def test_a_control_with_more_series_than_the_picture_is_refused(rng):
    control = xr.DataArray(rng.standard_normal((2, 300)), dims=["model", "time"])
    with pytest.raises(ValueError, match="pick one along 'model'"):
        xr.DataArray(rng.standard_normal(100), dims="time").sncusum.plot(control=control)
