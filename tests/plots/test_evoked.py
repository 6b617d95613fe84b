import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import snjax
from snjax.eeg import topomap

pytestmark = pytest.mark.on_numpy
NAMES = ["P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def epochs(rng):
    """Targets get 9 µV from 100 ms on in O1, and from 200 ms on in O2."""
    values, events = 1e-6 * rng.standard_normal((30, 8, 80)), np.c_[100 * np.arange(30), [0] * 30, [1, 2] * 15]
    values[1::2, 5, 30:] += 9e-6
    values[1::2, 7, 40:] += 9e-6
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("easycap-M1")
    return mne.EpochsArray(values, info, events, -0.2, {"standard": 1, "target": 2}, verbose="error")


def test_two_groups_are_drawn_in_milliseconds_and_microvolts(epochs):
    ax = snjax.from_mne(epochs, "O1").sncusum.plot(replicates="epoch", groups="event")
    drawn = {line.get_label(): line for line in ax.lines}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time [ms]", "change from baseline [µV]")
    assert "(target - standard): onset at 100 ms" in ax.get_title()
    assert drawn["onset"].get_xdata()[0] == pytest.approx(100)
    mne_own = epochs["target"].average("O1").apply_baseline((None, -0.01), verbose="error").get_data(units="uV")[0]
    np.testing.assert_allclose(drawn["target (n = 15)"].get_ydata(), mne_own, atol=1e-6)
    assert {each.get_label() for each in ax.collections} == {
        "95% simultaneous band",
        "significant",
        "the response dated",
    }


def test_many_channels_are_an_image_with_their_onsets(epochs):
    ax = snjax.from_mne(epochs["target"]).sncusum.plot(replicates="epoch", joint="channel")
    assert "2 of 8 left the baseline\nat level 0.05, jointly over channel" in ax.get_title()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[100, 5], [200, 7]])
    assert ax.collections[0].get_array().shape == (8, 80)


def test_a_grid_gets_a_map_of_onsets(grid, rng):
    members = grid.tas.expand_dims(member=12) + rng.standard_normal((12, 100, 2, 3))
    ax = (members - grid.tas.where(grid.tas < 281.5, 280)).sncusum.plot(replicates="member", baseline=(1900, 1929))
    assert "2 of 5 left the baseline" in ax.get_title()
    np.testing.assert_allclose(ax.collections[0].get_array().compressed(), 1960, atol=1)


def test_joint_draws_the_shared_steps(epochs):
    data = snjax.from_mne(epochs["target"])[0]
    changes = data.sncusum.segment(joint="channel").time.dropna("change").values.tolist()
    assert changes
    lines = data.sncusum.plot(joint="channel").lines
    assert [line.get_xdata()[0] for line in lines if line.get_color() == "black"] == changes
    assert (
        "the best step of 8 series" in data.sncusum.plot(joint="channel", show="date", ax=plt.subplots()[1]).get_title()
    )


def test_no_option_is_dropped(epochs):
    data = snjax.from_mne(epochs)
    for options, said in [
        ({"baseline": (None, 0)}, "needs replicates"),
        ({"replicates": "epoch", "baseline": (None, 0), "show": "trend"}, "belongs to the picture of an onset"),
        ({"replicates": "epoch", "memory": "auto"}, "only one"),
        ({"joint": "channel", "show": "shape"}, "only steps, trends and onsets"),
        ({"joint": "channel", "correction": "fdr"}, "no correction"),
    ]:
        with pytest.raises(ValueError, match=said):
            data.sncusum.plot(**options)


def test_the_scalp_shows_onsets_and_slopes_near_the_electrodes(epochs):
    accessor = snjax.from_mne(epochs["target"]).sncusum
    onsets = topomap(accessor.onset(replicates="epoch", joint="channel"), epochs.info)
    assert onsets.images[0].get_clim() == pytest.approx((100, 200), abs=0.01)
    assert len({cell.get_facecolor() for cell in onsets.patches}) == 3  # early, late and none
    trend = accessor.trend(replicates="epoch")
    slopes = topomap(trend, epochs.info)
    assert slopes.images[0].get_clim()[1] == pytest.approx(1e6 * float(trend.slope.max()))
    for ax in (onsets, slopes):
        ax.figure.canvas.draw()
        pixels, (x, y) = np.array(ax.figure.canvas.buffer_rgba()), ax.transData.transform((0.02, 0.05)).astype(int)
        assert pixels[-y, x].tolist() == [255] * 4  # the forehead, which has no electrode


def test_two_conditions_are_two_curves_with_their_responses_marked(epochs):
    ax = snjax.from_mne(epochs["target"], ["O1", "O2"]).sncusum.plot(replicates="epoch", resamples=50)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"{name}: onset at {at} ms ({at} to {at} ms), by {at} ms at the latest"
        for name, at in (("O1", 100), ("O2", 200))
    ]
    filled = [each.get_paths()[0].vertices[:, 0] for each in ax.collections if "dated" in each.get_label()]
    np.testing.assert_allclose([[each.min(), each.max()] for each in filled], [[100, 590], [200, 590]])
    with pytest.raises(ValueError, match="resamples belongs to the picture of an onset"):
        snjax.from_mne(epochs, "O1").sncusum.plot(replicates="epoch", show="trend", resamples=50)


def test_the_scalp_marks_negative_responses(epochs):
    trials = snjax.from_mne(epochs["target"])
    trials.loc[{"channel": "O2"}] *= -1
    ax = topomap(trials.sncusum.onset(replicates="epoch", joint="channel"), epochs.info)
    assert ax.get_xlabel().endswith("▽ negative")
    (marks,) = (line for line in ax.lines if line.get_marker() == "v")
    assert np.sign(marks.get_xdata()).tolist() == [1]


def test_a_factorial_design_is_four_curves(epochs):
    cells = snjax.from_mne(epochs["target"], ["O1", "O2"]).drop_vars("channel_type").expand_dims(task=["a", "b"])
    legend = cells.sncusum.plot(replicates="epoch").get_legend().get_texts()
    assert [text.get_text()[:19] for text in legend] == [
        f"{task}, {name}: onset at {at}" for task in "ab" for name, at in (("O1", 100), ("O2", 200))
    ]
