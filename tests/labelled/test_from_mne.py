import mne
import numpy as np
import pytest

import snjax
from support import assert_same, reference


@pytest.fixture
def raw(rng):
    info = mne.create_info(["Fz", "Cz", "Pz"], 100.0, "eeg")
    raw = mne.io.RawArray(1e-5 * rng.standard_normal((3, 2000)), info, first_samp=300, verbose="error")
    raw.info["bads"] = ["Cz"]
    return raw


def test_bad_channels_and_spans_are_gaps(raw):
    raw.set_annotations(mne.Annotations([5, 12], [2, 1], ["BAD_blink", "stimulus"]))
    da = snjax.from_mne(raw)
    assert (da.dims, da.units) == (("channel", "time"), "V")
    assert np.flatnonzero(da.sel(channel="Fz").isnull()).tolist() == list(range(500, 700))
    assert da.sncusum.test().n_valid.values.tolist() == [1800, 0, 1800]
    assert np.isfinite(raw.get_data()).all()


def test_epochs(raw):
    da = snjax.from_mne(mne.make_fixed_length_epochs(raw, 4, verbose="error"))
    assert da.sizes == {"epoch": 5, "channel": 3, "time": 400}
    assert (da.sncusum.test().status == [0, snjax.Status.ALL_MISSING, 0]).all()


@pytest.mark.parametrize("name", ["test_raw.set", "test_reduced.edf"])
def test_real_recordings_in_volts_and_microvolts(name):
    da = snjax.from_mne(mne.io.read_raw(reference(f"data/eeg/{name}"), verbose="error"))
    result = da.sncusum.test()
    assert result.pvalue.notnull().all()
    assert_same((1e6 * da).sncusum.test(), result)
    assert_same(da.sncusum.test(backend="numpy"), result)
