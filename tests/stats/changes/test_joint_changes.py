"""One set of change times for many channels."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import snjax
from support import assert_same, autoregressive, step


@pytest.fixture
def x(rng):
    """Two recordings of four channels, which change at 50 and at 70, each by its own amount and in its own units."""
    shifts = np.array([2.0, -2, 0, 1])[:, None] * np.stack([step(120, 50), step(120, 70)])[:, None]
    x = (rng.standard_normal((2, 4, 120)) + shifts) * np.array([1, 1e-6, 1e4, 1])[:, None]
    x[0, 1, 10:30] = x[0, :, 100:105] = x[1, 3] = np.nan
    return x


@pytest.mark.on_numpy
def test_locate_equals_the_least_squares_step_of_standardized_channels(x):
    found = snjax.locate(x, joint=1)
    for record, index, shift in zip(x, found.index, found.shift, strict=True):
        z = np.ma.masked_invalid(record)
        scaled = z / z.std(1, keepdims=True)
        errors = [sum((part.var(1) * part.count(1)).sum() for part in np.split(scaled, [k], 1)) for k in range(1, 120)]
        assert index == 1 + np.argmin(errors)
        expected = (z[:, index:].mean(1) - z[:, :index].mean(1)).filled(np.nan)
        np.testing.assert_allclose(shift, expected, rtol=1e-6)
    assert ((found.lower <= [50, 70]) & (found.upper >= [50, 70])).all()


@pytest.mark.on_numpy
def test_segment_gives_each_channels_shift_at_each_change(x):
    found, one = snjax.segment(x, joint=1, max_changes=2), snjax.locate(x, joint=1)
    assert found.changes.tolist() == [[index, -1] for index in one.index]
    np.testing.assert_allclose(found.shift[..., 0], one.shift, rtol=1e-6)
    assert np.isnan(found.shift[..., 1]).all()


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", ["locate", "segment"])
def test_the_joint_axes_may_stand_anywhere_and_be_lazy(x, function):
    data = xr.DataArray(x, {"channel": [*"abcd"], "time": np.arange(120) / 2}, ("person", "channel", "time"))
    expected = getattr(data.sncusum, function)(joint="channel")
    assert expected.status.dims == ("person",)
    assert expected["shift"].channel.values.tolist() == [*"abcd"]
    for other in (data.transpose("channel", "time", "person"), data.copy(data=dask.array.from_array(x, (1, 3, 50)))):
        found = getattr(other.sncusum, function)(joint="channel")
        assert_same(found.transpose("person", "channel", ...), expected)
    assert getattr(data.sncusum, function)(joint=["channel", "person"])["shift"].dims[:2] == ("person", "channel")


@pytest.mark.on_numpy
def test_joint_segment_holds_its_level_and_finds_blocks(rng):
    x = autoregressive(rng, 0.5, (100, 8, 240))
    assert (snjax.segment(x, joint=1).n_changes > 0).mean() <= 0.1
    found = snjax.segment(x[:10] + 3 * (np.arange(240) // 15 % 2), joint=1, max_changes=20)
    assert (abs(found.changes[..., None] - np.arange(15, 240, 15)).min(1) <= 1).mean() > 0.95
    assert found.n_changes.mean() < 16.5


@pytest.mark.on_numpy
@pytest.mark.parametrize("joint", [None, 1])
def test_long_memory_makes_fewer_cuts_in_wandering_noise_and_keeps_clear_steps(rng, joint):
    spectrum = np.fft.rfft(rng.standard_normal((60, 2, 1200)))
    x = np.fft.irfft(spectrum / np.sqrt(np.arange(601).clip(1)))[..., :300]
    short, long = (snjax.segment(x, joint=joint, memory=memory).n_changes > 0 for memory in ("short", "long"))
    assert long.mean() < 0.12 < 0.25 < short.mean()
    clear = rng.standard_normal((1, 2, 600)) + np.repeat([0, 8, 3], 200)
    assert (snjax.segment(clear, joint=joint, memory="long").changes[..., :3] == [200, 400, -1]).all()


@pytest.mark.on_numpy
def test_a_change_of_variance_is_given_in_variances_however_smooth_the_noise(rng):
    x = 5 + autoregressive(rng, 0.9, (2, 6000)) * (2 + step(6000, 2500, 4))
    for found in (snjax.locate(x, feature="variance"), snjax.locate(x, feature="variance", joint=0)):
        for series, index, before, after in zip(
            x, np.broadcast_to(found.index, 2), found.before, found.after, strict=True
        ):
            assert (before, after) == pytest.approx((series[:index].var(), series[index:].var()), rel=0.01)
        assert found.shift == pytest.approx(found.after - found.before)
