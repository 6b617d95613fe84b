import numpy as np
import pytest
from scipy.special import logsumexp

import snjax
from snjax._run import thrift
from snjax._run.choose import choose
from snjax_numpy import NumpyBackend, _bin_sums
from support import python

pytestmark = pytest.mark.on_numpy

STEP = "import numpy as np; x = np.random.default_rng(0).standard_normal(200) + 2 * (np.arange(200) > 90)\n"


def test_a_third_party_backend_is_found_and_used(tmp_path):
    (tmp_path / "tiny.py").write_text("""
import snjax
class Tiny(snjax.Backend):
    def cumsum(self, x):
        print("tiny at work")
        return super().cumsum(x)
""")
    installed = tmp_path / "tiny-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[snjax.backends]\ntiny = tiny:Tiny\n")
    code = STEP + "import snjax; assert np.isclose(snjax.statistic(x), snjax.statistic(x, backend='numpy'))"
    assert "tiny at work" in python(code, PYTHONPATH=str(tmp_path), SNJAX_BACKEND="tiny")


def test_without_jax_numpy_takes_over_after_one_warning():
    code = """
import sys, warnings
sys.modules["jax"] = None
import snjax
warnings.simplefilter("always")
assert snjax.test(x).reject and snjax.test(x, method="paper").status == 0
"""
    assert python(STEP + code).count("NumPy backend") == 1


@pytest.mark.on_jax
@pytest.mark.parametrize("start_jax", ["snjax.test(x, backend='jax')", "import jax; jax.numpy.ones(3).sum()"])
def test_a_forked_pool_works_after_jax_has_started(start_jax):
    code = f"""
import multiprocessing, snjax
{start_jax}
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(snjax.test, (x,)).get(60).reject
"""
    assert "spawn" in python(STEP + code)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("block_bytes", [8, 500, 2**19])
def test_the_tuned_primitives_equal_the_plain_ones(order, block_bytes, rng, monkeypatch):
    monkeypatch.setattr(_bin_sums, "BLOCK_BYTES", block_bytes)
    x = np.asarray(rng.standard_normal((103, 9)), order=order)
    x[:70, 2] = x[:, 5] = x[50, 7] = np.nan
    plain, tuned = snjax.Backend(), NumpyBackend()
    np.testing.assert_array_equal(tuned.first_valid(x), plain.first_valid(x))
    np.testing.assert_allclose(tuned.cell_sums(x, np.arange(9.0), 7), plain.cell_sums(x, np.arange(9.0), 7))
    np.testing.assert_array_equal(tuned.close_gaps(~np.isnan(x), x), plain.close_gaps(~np.isnan(x), x))


def test_little_work_starts_no_device_and_a_child_may_then_start_one():
    code = """
import multiprocessing, jax, snjax
assert snjax.test(x).reject and snjax.segment(x).n_changes == 1
assert not jax._src.xla_bridge._backends
def work():
    return jax.eval_shape(snjax.statistic, jax.numpy.ones(40)).shape
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(work).get(60) == ()
"""
    assert not python(STEP + code)


@pytest.mark.on_jax
def test_numpy_keeps_a_job_until_its_work_has_paid_for_a_compilation():
    """The time for a compilation is set far above, and then below, anything that the work could take."""
    code = """
import dataclasses, jax, numpy as np, snjax
from snjax._run import dispatch, thrift
x, seconds = np.random.default_rng(0).standard_normal((12_000, 40)), 1e6
dispatch.thriftily = lambda job, *rest: thrift.thriftily(dataclasses.replace(job, compile_seconds=seconds), *rest)
first = snjax.trend(x)
assert not jax._src.xla_bridge._backends and 0 < sum(thrift._spent.values()) < 1e6
seconds, thrift.SECONDS_PER_VALUE = thrift.SAVED * sum(thrift._spent.values()) + 1e-9, 0
later = snjax.trend(x)
assert jax._src.xla_bridge._backends
np.testing.assert_allclose(later.pvalue, first.pvalue, atol=1e-3)
np.testing.assert_array_equal(later.pvalue, snjax.trend(x, backend="jax").pvalue)
"""
    assert not python(code)


def test_deferred_work_is_compiled_once_the_calls_together_pay_for_it():
    assert [thrift._has_paid(thrift.DEFERRED_SERIES // 2, key=-1) for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize("name", ["jax", "numpy"])
def test_an_order_statistic_among_ties_and_infinities(name, rng):
    x, rank = rng.integers(0, 6, (15, 15)).astype("float32"), np.arange(15, dtype="int32")
    x[x == 5], backend = np.inf, choose(name)
    np.testing.assert_array_equal(backend.order_statistic(backend.xp.asarray(x), rank), np.sort(x, 0).diagonal())


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_tuned_sum_of_squares_leaves_out_gaps_in_any_unit(unit, rng):
    x, scale = rng.standard_normal((50, 20)), np.full(20, unit, "float32")
    x[3, 0], x[4, 1] = np.nan, np.inf
    with np.errstate(all="ignore"):
        found = NumpyBackend().sum_of_squares((unit * x).astype("float32"), scale)
    np.testing.assert_allclose(found, (np.ma.masked_invalid(x) ** 2).sum(0), rtol=1e-5)


def test_the_tuned_spans_and_grids_equal_the_plain_ones(rng):
    x = rng.standard_normal((103, 9))
    x[:70, 2] = x[:, 5] = x[50, 7] = x[90:, 3] = x[0, 8] = np.nan
    plain, tuned = snjax.Backend(), NumpyBackend()
    start, stop = tuned.span(x)
    np.testing.assert_array_equal((start, stop), plain.span(x))
    start, width = start - 3 * (np.arange(9) == 1), np.array([7, 7, 3, 9, 7, 7, 7, 7, 7])
    grid = x, np.arange(9.0), start, width, (stop - start) // width, 16
    np.testing.assert_allclose(tuned.grid_sums(*grid), plain.grid_sums(*grid), atol=1e-9)


@pytest.mark.parametrize("length", [1, 15, 16, 17, 32, 300])
def test_the_tuned_cumulative_sum_equals_numpys(length, rng):
    x = rng.standard_normal((length, 20))
    x[length // 2, 3] = np.nan
    for each in (x, x[::-1]):
        np.testing.assert_allclose(NumpyBackend().cumsum(each), np.cumsum(each, 0), atol=1e-12)


@pytest.mark.parametrize("name", ["jax", "numpy"])
def test_a_sum_of_powers_beyond_the_range_of_floats(name, rng, monkeypatch):
    monkeypatch.setattr("snjax_numpy.CACHED_VALUES", 300)
    backend, n = choose(name), np.arange(1, 128, dtype="int32")
    roots = np.exp(rng.uniform(-4, -3.9, (9, 127))).astype("float32")
    roots[4] = 1e6
    found = backend.log_sum_of_powers(backend.xp.square, backend.xp.asarray(n), backend.xp.asarray(roots))
    np.testing.assert_allclose(found, logsumexp(-n * np.log(roots.astype(float)), 0), rtol=1e-5)
