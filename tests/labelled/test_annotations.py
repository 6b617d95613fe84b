import mne
import numpy as np
import pytest

import snjax
from snjax.eeg import annotations, band_power
from support import NoCompute, step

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


def spans(raw, notes):
    """MNE's own reading: the first sample of the acquisition, the number of samples, and the channels."""
    notes = raw.copy().set_annotations(notes).annotations
    samples = (np.rint(each * raw.info["sfreq"]).astype(int).tolist() for each in (notes.onset, notes.duration))
    return list(zip(*samples, notes.ch_names, strict=True))


def means(notes):
    return [float(text.rpartition("/mean=")[2]) for text in notes.description]


@pytest.mark.parametrize("date", [None, 1_600_000_000])
@pytest.mark.parametrize("options", [{}, {"model": "linear-step"}])
def test_spans_cover_the_data_that_was_analysed_and_have_its_means(raw, date, options):
    raw.set_meas_date(date)
    data = snjax.from_mne(raw.copy().crop(0.8, 1799 / 125), ["Cz", "Pz"])
    notes = annotations(data.sncusum.segment(**options, **NUMPY), raw, spans=True)
    pieces = spans(raw, notes)
    assert pieces == [(400, 600, ("Cz",)), (400, 1700, ("Pz",)), (1000, 750, ("Cz",)), (1750, 350, ("Cz",))]
    wanted = [raw.get_data(list(names), start - 300, start - 300 + n).mean() for start, n, names in pieces]
    np.testing.assert_allclose(means(notes), wanted, rtol=1e-3)
    if hasattr(notes, "extras"):
        np.testing.assert_allclose([each["mean"] for each in notes.extras], wanted, atol=1e-4)


@pytest.mark.parametrize("name", ["locate", "segment"])
def test_a_span_of_joint_series_has_their_average_and_ends_with_its_last_window(raw, name):
    raw.apply_function(lambda x: (x - x.round()) * (1 + step(2000, 750, 30)), picks="all", verbose="error")
    power = band_power(raw, "beta")
    notes = annotations(getattr(power.sel(band="beta").sncusum, name)(joint="channel", **NUMPY), raw, spans=True)
    assert spans(raw, notes) == [(300, 750, ()), (1050, 1250, ())]
    assert notes.description[0].startswith("piece/beta/mean=")
    np.testing.assert_allclose(means(notes), [power[..., :12].mean(), power[..., 12:].mean()], rtol=1e-3)


def test_the_mean_of_a_span_of_the_variance_is_the_variance_of_the_data(raw):
    raw.apply_function(lambda x: np.convolve(x, np.ones(3), "same") * (1 + step(2000, 750, 9)), "Pz", verbose="error")
    data = snjax.from_mne(raw, ["Pz"])
    with NoCompute():
        found = data.chunk().sncusum.segment(feature="variance", max_changes=1, **NUMPY)
    wanted = [piece.var() for piece in np.split(data.values[0], found.changes.values[0])]
    np.testing.assert_allclose(means(annotations(found, raw, spans=True)), wanted, rtol=1e-3)


def test_spans_need_the_whole_result(raw):
    found = snjax.from_mne(raw).sncusum.segment(**NUMPY)
    for result, said in [(found.drop_attrs(), "ends of the data"), (found.isel(change=0), "all the changes")]:
        with pytest.raises(ValueError, match=said):
            annotations(result, raw, spans=True)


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
