import mne
import numpy as np
import pytest

import snjax
from snjax.eeg import annotations, band_power
from support import step

pytestmark = pytest.mark.on_numpy
NUMPY = {"backend": "numpy"}


@pytest.fixture
def raw(rng):
    """Fz steps at sample 1,300 of the acquisition, and Cz at 1,000 and 1,750. Pz only holds noise."""
    steps = [step(2000, 1000), step(2000, 700) - step(2000, 1450), np.zeros(2000)]
    values = rng.standard_normal((3, 2000)) + 20 * np.array(steps)
    return mne.io.RawArray(values, mne.create_info(["Fz", "Cz", "Pz"], 125.0, "eeg"), first_samp=300, verbose="error")


def events(raw, notes):
    """MNE's own reading: the sample of the acquisition, and the channels."""
    raw = raw.copy().set_annotations(notes)
    samples = mne.events_from_annotations(raw, verbose="error")[0][:, 0]
    return list(zip(samples.tolist(), raw.annotations.ch_names, strict=True))


@pytest.mark.parametrize("date", [None, 1_600_000_000])
def test_changes_land_on_their_samples_on_any_crop(raw, date):
    raw.set_meas_date(date)
    crops = [raw, raw.copy().crop(1.3)]
    for source in crops:
        found = snjax.from_mne(source).sncusum.segment(**NUMPY)
        for target in crops:
            assert events(target, annotations(found, target)) == [(1000, ("Cz",)), (1300, ("Fz",)), (1750, ("Cz",))]


def test_a_test_decides_which_steps_are_kept(raw):
    data = snjax.from_mne(raw, ["Fz", "Pz"])
    found = data.sncusum.locate(**NUMPY)
    assert len(annotations(found, raw)) == len(annotations(data.to_dataset().sncusum.locate(**NUMPY), raw)) == 2
    assert events(raw, annotations(found.assign(reject=data.sncusum.test(**NUMPY).reject), raw)) == [(1300, ("Fz",))]
    assert not annotations(data.sel(channel="Pz").sncusum.segment(**NUMPY), raw)


def test_a_change_of_power_lands_between_two_windows_and_names_its_band(raw):
    raw.apply_function(lambda x: x * (1 + step(2000, 750, 30)), picks="Pz", verbose="error")
    notes = annotations(band_power(raw, "beta").sel(channel="Pz").sncusum.locate(**NUMPY), raw)
    assert (events(raw, notes), list(notes.description)) == ([(1050, ("Pz",))], ["change/beta"])


def test_bad_input(raw):
    data = snjax.from_mne(raw)
    epochs = mne.make_fixed_length_epochs(raw, 4, verbose="error")
    for result, target, said in [
        (data.sncusum.test(**NUMPY), raw, "locate or segment"),
        (snjax.locate(data.values, **NUMPY), raw, "labelled result"),
        (data.drop_vars("time").sncusum.locate(**NUMPY), raw, "times in seconds"),
        (snjax.from_mne(epochs).sncusum.locate(**NUMPY), raw, "times of epochs"),
        (data.sncusum.locate(**NUMPY), raw.copy().pick("Fz"), "no channel 'Cz'"),
        (data.sncusum.locate(**NUMPY), epochs, "MNE Raw"),
    ]:
        with pytest.raises((ValueError, TypeError), match=said):
            annotations(result, target)
