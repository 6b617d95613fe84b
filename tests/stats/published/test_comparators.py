"""Each comparator against its formula, written out slowly."""

import numpy as np
import pytest
from scipy import stats

import snjax
from support import autoregressive, step

N = 80
COMPARATORS = ["lrv", "bootstrap", "sn", "gumbel", "gaussian"]


@pytest.fixture
def x(rng):
    x = autoregressive(rng, 0.2, (N,)) + step(N, 50, 0.5)
    return x - x.mean()


def long_run_variance(x, residuals):
    residuals = residuals - residuals.mean()
    c = np.abs([residuals[k:] @ residuals[: N - k] for k in range(6)])
    m = max(1, int(N ** (1 / 3) * np.sqrt(1 - c[0] / c.sum())))
    return np.mean([(x[i : i + m].sum() - x[i + m : i + 2 * m].sum()) ** 2 / (2 * m) for i in range(N - 2 * m + 1)])


def jackknife(x, i, h, used):
    def line(h):
        j = np.flatnonzero(used & (abs(np.arange(N) - i) < h))
        return np.polyfit(j - i, x[j], 1, w=1 - ((j - i) / h) ** 2)[1] if len(j) > 1 else 0

    return 2 * line(int(h / 2**0.5)) - line(h)


def bandwidth(x):
    fold = (np.random.default_rng(0).random(N) * 5).astype(int)
    return min(
        range(2, N // 4 + 1), key=lambda h: sum((x[i] - jackknife(x, i, h, fold != fold[i])) ** 2 for i in range(N))
    )


def test_lrv(x):
    expected = abs(x.cumsum()).max() / np.sqrt(N * long_run_variance(x, x))
    result = snjax.test(x, method="lrv")
    assert (result.statistic, result.pvalue) == pytest.approx((expected, stats.kstwobign.sf(expected)))


def test_bootstrap(x):
    residuals = x - [x[max(i - N // 3, 0) : i + N // 3 + 1].mean() for i in range(N)]
    blocks = np.array([residuals[i : i + 4].sum() / 2 for i in range(N)])
    paths = (np.random.default_rng(3).standard_normal((N, 199)).T * blocks).cumsum(1)
    norms = ((paths - np.arange(1, N + 1) / N * paths[:, -1:]) ** 2).sum(1)
    expected = (1 + (norms >= (x.cumsum() ** 2).sum()).sum()) / 200
    assert snjax.test(x, method=snjax.Bootstrap(seed=3, draws=199)).pvalue == pytest.approx(expected)


def test_sn(x, rng):
    h, share = bandwidth(x), np.arange(1, 6) / 5
    distance = np.array(
        [sum(jackknife(x, i, h, np.arange(N) % 20 < 4 * k) ** 2 for i in range(N)) for k in range(1, 6)]
    )
    expected = distance[-1] / np.mean(share[:4] * abs(distance[:4] - distance[-1]))
    motion = rng.standard_normal((200_000, 5)).cumsum(1)
    law = motion[:, -1] / abs(motion - share * motion[:, -1:])[:, :4].mean(1)
    result = snjax.test(x, method="sn")
    assert result.statistic == pytest.approx(expected, rel=1e-3)
    assert result.pvalue == pytest.approx((law > expected).mean(), abs=0.005)


def test_largest_deviation(x):
    h = bandwidth(x)
    mean = np.array([jackknife(x, i, h, np.ones(N, bool)) for i in range(N)])
    u = np.linspace(-1, 1, 20_001)
    kernel = 15 / 16 * (2**1.5 * np.maximum(1 - 2 * u**2, 0) ** 2 - (1 - u**2) ** 2)
    expected = abs(mean[h:-h]).max() * np.sqrt(h / long_run_variance(x, x - mean) / np.trapezoid(kernel**2, u))
    assert snjax.statistic(x, method="gumbel") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("method", "low", "high"), [("gumbel", 0, 0.05), ("gaussian", 0.02, 0.1)])
def test_the_largest_deviation_holds_its_level_on_white_noise(method, low, high, rng):
    assert low <= snjax.test(rng.standard_normal((640, 200), "float32"), method=method).reject.mean() <= high


@pytest.mark.parametrize("method", COMPARATORS)
def test_units_level_and_bad_neighbours_do_not_matter(method, x):
    result = snjax.test([x, 1e-9 * x + 1e-6, np.full(N, np.nan), np.ones(N), np.r_[x[1:], np.inf]], method=method)
    assert result.status.tolist() == [0, 0, 3, 2, 4]
    assert snjax.test(np.empty((0, N)), method=method).pvalue.shape == (0,)
    assert result.pvalue[1] == pytest.approx(result.pvalue[0], rel=1e-6)


@pytest.mark.parametrize("method", ["lrv", "bootstrap", "sn", "gumbel"])
def test_gaps_are_left_out(method, x):
    gappy = np.insert(x, [3, 3, 40, 77], np.nan)
    assert snjax.test(gappy, method=method).pvalue == pytest.approx(snjax.test(x, method=method).pvalue, rel=1e-6)


@pytest.mark.on_numpy
def test_limits():
    with pytest.raises(ValueError, match="20,000"):
        snjax.test(np.zeros(20_001), method="sn")
    with pytest.raises(ValueError, match="no test of null"):
        snjax.test(np.zeros(50), method="lrv", null="zero")
