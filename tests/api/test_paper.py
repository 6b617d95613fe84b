from fractions import Fraction

import jax
import numpy as np
import pytest

import snjax
from literal_paper import Literal
from snjax import paper


@pytest.mark.on_jax
@pytest.mark.parametrize(("n", "block"), [(27, None), (65, None), (100, 7)])
def test_permutation_and_partial_sums_equal_the_printed_ones(n, block, rng):
    x = rng.standard_normal((n, 2))
    slow, grid = Literal(x[:, 1], block), np.arange(n + 1) / n
    assert (paper.permutation(n, block) + 1).tolist() == slow.pi
    np.testing.assert_allclose(paper.partial_sums(x, grid, grid, axis=0, block=block)[1], slow.table, atol=1e-14)
    one = jax.jit(lambda x: paper.partial_sums(x, 1 / 3, 0.5, block=block))(x[:, 1])
    assert one == pytest.approx(slow.table[n // 3, n // 2], abs=1e-6)


@pytest.mark.on_numpy
def test_a_grid_too_large_or_outside_the_square_is_refused():
    with pytest.raises(ValueError, match="coarser"):
        paper.partial_sums(np.ones(30), np.zeros(10**5), np.zeros(10**5))
    with pytest.raises(ValueError, match="from 0 to 1"):
        paper.partial_sums(np.ones(30), 2, 1)


def test_processes_equal_the_printed_ones(rng):
    x = 7 + 3 * rng.standard_normal((130, 2))
    v, h = paper.processes(x, axis=0, method=snjax.Paper(center=False, whole_rounds=True))
    np.testing.assert_allclose(
        [v[:, 0], h[:, 0]], Literal(x[:, 0]).processes(Fraction(1, 3), Fraction(2, 3)), atol=1e-10
    )


@pytest.mark.parametrize("shape", [lambda t: t > 0.4, lambda t: 5 * np.maximum(t - 0.4, 0)], ids=["step", "ramp"])
def test_the_first_change_closes_in(shape, rng):
    lags = [
        np.median(paper.first_change(rng.standard_normal((40, n), "float32") + shape(np.arange(n) / n))) / n - 0.4
        for n in (500, 5_000, 50_000)
    ]
    assert lags[0] > lags[1] > lags[2] > 0
    assert lags[2] < lags[0] / 2


def test_the_first_change_is_none_exactly_when_the_test_accepts(rng):
    x = rng.standard_normal((3000, 500), "float32")
    none = paper.first_change(x, alpha=0.1) == -1
    assert none.mean() == pytest.approx(0.9, abs=0.03)
    assert (none == snjax.test(x, method="paper", alpha=0.1).reject).sum() <= 1
