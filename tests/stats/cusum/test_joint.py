import numpy as np
import pytest

import snjax
from snjax import Status
from support import assert_same, autoregressive, step


@pytest.mark.on_numpy
@pytest.mark.parametrize(
    ("channels", "n", "correlation"),
    [
        (64, 500, 0.9),
        *(pytest.param(*case, marks=pytest.mark.full) for case in [(64, 500, 0), (300, 120, 0), (300, 120, 0.3)]),
    ],
)
def test_level(channels, n, correlation, rng):
    x = autoregressive(rng, 0.5, (400, channels + 1, n)).astype("float32")
    x = (1 - correlation) ** 0.5 * x[:, 1:] + correlation**0.5 * x[:, :1]
    pvalues = snjax.test(x, joint=1).pvalue
    assert (pvalues <= 0.05).mean() < 0.085
    assert (pvalues <= 0.2).mean() > 0.05


def test_power_in_all_channels_and_in_one(rng):
    x = rng.standard_normal((200, 64, 500), "float32")
    for heights in (rng.choice([-0.1, 0.1], 64), 0.6 * (np.arange(64) == 5)):
        assert snjax.test(x + np.outer(heights, step(500, 250)), joint=1).reject.mean() >= 0.8


def test_copies_of_a_channel_are_no_more_evidence(rng):
    x = rng.standard_normal((50, 1, 120)) + step(120, 60, 0.3)
    alone, twice, many = (snjax.test(x.repeat(count, 1), joint=1).pvalue for count in (1, 2, 64))
    np.testing.assert_allclose(alone, snjax.test(x[:, 0]).pvalue, rtol=1e-5)
    assert (many > twice / 1.5).all()


def test_several_axes_and_untestable_channels(rng):
    x = rng.standard_normal((2, 120, 3, 4))
    flat = x.transpose(2, 0, 3, 1).reshape(3, 8, 120).copy()
    assert_same(snjax.test(x, axis=1, joint=(0, -1)), snjax.test(flat, joint=1))
    flat[0, 0], flat[1], flat[2, 0, 0] = 7, np.nan, np.nan
    result = snjax.test(flat, joint=1)
    assert (result.status.tolist(), result.n_valid.tolist()) == ([0, Status.ALL_MISSING, 0], [840, 0, 959])
    assert result.pvalue[0] == pytest.approx(snjax.test(flat[0, 1:], joint=0).pvalue, abs=1e-4)
    assert np.isnan(result.pvalue[1])
    assert np.isnan(snjax.test(flat, joint=1, nan_policy="propagate").pvalue).tolist() == [False, True, True]


def test_other_methods_combine_by_simes(rng):
    x = rng.standard_normal((5, 120))
    expected = (np.sort(snjax.test(x, method="paper").pvalue) * 5 / np.arange(1, 6)).min()
    assert snjax.test(x, method="paper", joint=0).pvalue == pytest.approx(expected, rel=1e-5)


@pytest.mark.on_numpy
@pytest.mark.parametrize("joint", [1, (0, 0), 5])
def test_a_wrong_axis(joint):
    with pytest.raises(ValueError, match="joint"):
        snjax.test(np.ones((3, 50)), joint=joint)


@pytest.mark.on_numpy
def test_a_sample_of_many_channels_shows_their_correlation(rng, monkeypatch):
    x = rng.standard_normal((5, 1, 1, 120)) + rng.standard_normal((5, 20, 30, 120)) + 0.4 * (np.arange(120) > 60)
    x[:, :7] = np.nan
    expected = snjax.test(x, joint=(1, 2))
    monkeypatch.setattr("snjax._api.pool.MOST_COMPARED", 200)
    found = snjax.test(x, joint=(1, 2))
    assert (found.pvalue != expected.pvalue).all()
    assert found.statistic == pytest.approx(expected.statistic, rel=0.1, abs=0.03)
    assert found.n_valid.tolist() == expected.n_valid.tolist()
