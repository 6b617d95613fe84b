import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax.eeg import topomap
from support import step

pytestmark = pytest.mark.on_numpy
NAMES = ["Fp1", "Fp2", "F7", "F8", "C3", "Cz", "C4", "P7", "P8", "O1", "O2"]


@pytest.fixture(autouse=True)
def on_numpy_and_closed(backend, monkeypatch):
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")
    yield
    plt.close("all")


@pytest.fixture
def raw(rng):
    """O1 rises, at the back on the left. Cz is bad, and the trigger has no position."""
    values = rng.standard_normal((12, 400))
    values[NAMES.index("O1")] += step(400, 200, 5)
    raw = mne.io.RawArray(values, mne.create_info([*NAMES, "STI"], 100.0, ["eeg"] * 11 + ["stim"]), verbose="error")
    raw.info["bads"] = ["Cz"]
    return raw.set_montage("easycap-M1")


def peak(ax):
    """The value at the top of the map, and where it is."""
    image = ax.images[0].get_array()
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    return image[row, column], "back" if row < 32 else "front", "left" if column < 32 else "right"


def marks(ax):
    return [tuple(np.sign(xy)) for line in ax.lines if line.get_marker() == "o" for xy in line.get_xydata()]


def test_the_shift_gives_the_colour_and_the_test_the_marks(raw):
    data = snjax.from_mne(raw)[::-1]  # in another order than info
    tested, located = data.sncusum.test(alpha=0.001), data.sncusum.locate(min_size=50)
    both, alone, pvalues = (
        topomap(result, raw.info) for result in (xr.merge([tested, located], compat="override"), located, tested)
    )
    assert peak(both) == peak(alone) == (pytest.approx(5, abs=1), "back", "left")  # the interpolation overshoots
    assert peak(pvalues)[1:] == ("back", "left")
    assert marks(both) == marks(pvalues) == [(-1, -1)]
    assert not marks(alone)


def test_each_band_gets_a_map_on_one_scale(raw):
    data = xr.concat([snjax.from_mne(raw), 2 * snjax.from_mne(raw)], xr.DataArray(["theta", "alpha"], dims="band"))
    theta, alpha = topomap(data.sncusum.locate(), raw)
    assert (theta.get_title(), alpha.get_title()) == ("theta", "alpha")
    assert peak(alpha)[0] == pytest.approx(2 * peak(theta)[0])
    assert theta.images[0].get_clim() == alpha.images[0].get_clim()


def test_each_joint_change_gets_a_map(raw):
    data = snjax.from_mne(raw, "eeg")
    data.loc["F8"] += step(400, 300, 9)
    first, second = topomap(data.sncusum.segment(joint="channel", alpha=0.001), raw.info)
    assert (first.get_title(), peak(first)[1:]) == ("at 2 s", ("back", "left"))
    assert (second.get_title(), peak(second)[1:]) == ("at 3 s", ("front", "right"))


def test_bad_input_draws_nothing(raw):
    data = snjax.from_mne(raw)
    located = data.sncusum.locate()
    for result, info, said in [
        (located, raw.copy().set_montage(None).info, "set_montage"),
        (located, raw.copy().pick(NAMES[1:]).info, "no channel 'Fp1'"),
        (located, raw.copy().set_channel_types({"O1": "ecog"}).info, "ecog, eeg"),
        (located.expand_dims(epoch=60), raw.info, "result.sel"),
        (located["shift"], raw.info, "whole labelled result"),
        (data.sncusum.segment(), raw.info, 'joint="channel"'),
        (data.sncusum.test(joint="channel"), raw.info, "a value for each channel"),
    ]:
        with pytest.raises((ValueError, TypeError), match=said):
            topomap(result, info)
    assert not plt.get_fignums()


def test_a_channel_without_a_position_is_named(raw):
    raw.info["chs"][0]["loc"][:] = np.nan
    with pytest.warns(UserWarning, match="leaves out Fp1"):
        assert peak(topomap(snjax.from_mne(raw).sncusum.test(), raw.info))[1:] == ("back", "left")
