"""`snjax.monitor`: no look ahead, resuming, the routes, statuses and refusals."""

import dask.array
import jax
import numpy as np
import pytest

import snjax
from snjax import Status, features
from support import NoCompute, step

pytestmark = pytest.mark.on_numpy

FINDINGS = ("pvalue", "reject", "status", "alarm", "index", "shift", "n_valid")
OPTIONS = [
    {},
    {"period": 6.25, "correction": "fdr"},
    {"period": 4, "feature": "variance"},
    {"feature": "rank", "correction": "holm", "alpha": 0.2},
    {"feature": features.exceedance(0.7), "nan_policy": "propagate"},
    {"feature": features.autocovariance(2), "alpha": 0.3},
    {"joint": 1, "period": 4},
    {"joint": (0, 1), "correction": "fdr"},
]


@pytest.fixture
def x(rng):
    """Two of the series change, and the others have gaps, an infinity, no noise or no values."""
    values = rng.standard_normal((2, 4, 170)) + 300
    values[0, 0] += step(170, 125, 9)
    values[1, 0] += step(170, 110, -4) * rng.uniform(0.5, 3, 170)
    values[:, 1][rng.random((2, 170)) < 0.2] = np.nan
    values[0, 2, 140], values[1, 2], values[1, 3] = np.inf, 7, np.nan
    return values


def assert_same(a, b, pieces):
    for name in FINDINGS:
        np.testing.assert_allclose(np.asarray(getattr(b, name), float), getattr(a, name), 2e-3, 1e-3, err_msg=name)
    np.testing.assert_allclose(np.concatenate([np.asarray(each.pvalues) for each in pieces], -1), a.pvalues, 2e-3)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_pieces_give_the_answer_of_the_whole_record_and_so_nothing_looks_ahead(x, options):
    whole, pieces = snjax.monitor(x, history=100, **options), [snjax.monitor(x[..., :100], history=100, **options)]
    for piece in np.split(x[..., 100:], [1, 1, 12, 27, 28, 41], -1):
        pieces.append(snjax.monitor(piece, resume=pieces[-1]))
    assert_same(whole, pieces[-1], pieces)
    assert whole.reject.any()
    shapes = [[np.shape(leaf) for leaf in jax.tree.leaves(each.state)] for each in pieces]
    assert shapes[0] == shapes[-1]


def test_the_fields_follow_from_the_pvalues(x):
    found = snjax.monitor(x.transpose(0, 2, 1), 1, history=100, alpha=0.01)
    pvalues, tested = found.pvalues.transpose(0, 2, 1), found.status == Status.OK
    assert (pvalues[tested][:, :100] == 1).all() and (np.diff(pvalues[tested]) <= 0).all()
    np.testing.assert_array_equal(found.pvalue, pvalues[..., -1])
    np.testing.assert_array_equal(found.alarm, np.where(found.reject, (pvalues <= 0.01).argmax(-1), -1))
    assert found.reject.tolist() == [[True, False, False, False]] * 2
    assert found.index[0, 0] == 125 and abs(found.index[1, 0] - 110) <= 2 and np.isnan(found.shift[:, 1:]).all()


@pytest.mark.parametrize("correction", ["fdr", "holm"])
def test_under_a_correction_the_alarm_is_the_first_look_that_it_passes(rng, correction):
    x = rng.standard_normal((12, 120)) + step(120, 60) * np.arange(12)[:, None] / 3
    found = snjax.monitor(x, history=50, correction=correction)
    ascending, ranks = np.sort(found.pvalues, 0), np.arange(1, 13)[:, None]
    if correction == "fdr":
        count = (ranks * (ascending <= 0.05 * ranks / 12)).max(0)
    else:
        count = np.cumprod(ascending <= 0.05 / (13 - ranks), 0).sum(0)
    passed = found.pvalues <= np.where(count, ascending[count - 1, np.arange(120)], 0)
    np.testing.assert_array_equal(found.alarm, np.where(passed.any(1), passed.argmax(1), -1))
    assert 3 < found.reject.sum() < 12 and (found.alarm > snjax.monitor(x, history=50).alarm).any()


def test_a_series_that_cannot_be_tested_has_a_status_and_keeps_its_earlier_pvalues(x):
    x[0, 1, :95], x[0, 3, 100:] = np.nan, np.nan
    found = snjax.monitor(x, history=100)
    short, constant, missing, infinite = Status.TOO_SHORT, Status.CONSTANT, Status.ALL_MISSING, Status.NOT_FINITE
    assert found.status.tolist() == [[0, short, infinite, short], [0, 0, constant, missing]]
    np.testing.assert_array_equal(np.isnan(found.pvalue), found.status > 0)
    np.testing.assert_array_equal(np.isnan(found.pvalues[0, 2]), np.arange(170) >= 140)
    assert snjax.monitor(x, history=100, nan_policy="propagate").status[1, 1] == infinite
    with pytest.raises(ValueError, match="missing values"):
        snjax.monitor(x, history=100, nan_policy="raise")


def test_later_data_withdraws_no_alarm(rng):
    x = rng.standard_normal((40, 150))
    x[0] += step(150, 80, 2)
    x[1:, 50:120] = np.nan  # these come back, and the first then meets an infinity
    x[0, 140] = np.inf
    earlier = snjax.monitor(x[:, :120], history=50, correction="fdr", alpha=0.5)
    later = snjax.monitor(x[:, 120:140], resume=earlier)
    last = snjax.monitor(x[:, 140:], resume=later)
    assert earlier.pvalue_adjusted[0] == pytest.approx(40 * earlier.pvalue[0]) and earlier.reject[0] and later.reject[0]
    assert (last.alarm[0], last.shift[0], last.status[0]) == (earlier.alarm[0], earlier.shift[0], Status.NOT_FINITE)
    assert not last.reject[0] and np.isnan(last.pvalue[0])


@pytest.mark.parametrize("joint", [None, 1])
def test_no_series_give_an_empty_result(joint):
    assert snjax.monitor(np.zeros((0, 2, 70)), history=50, joint=joint, correction="fdr").pvalues.shape[::2][0] == 0


def test_a_piece_of_gaps_leaves_each_of_many_series_its_own_answer(rng):
    x = rng.standard_normal((600, 40)) + step(40, 30) * np.linspace(0, 20, 600)[:, None]
    before = snjax.monitor(x, history=25)
    np.testing.assert_allclose(snjax.monitor(np.full((600, 2), np.nan), resume=before).pvalue, before.pvalue, 0.2)


@pytest.mark.parametrize(("unit", "level", "dtype"), [(1e-200, 0, float), (1, 1e11, float), (-1e25, 0, "float32")])
def test_units_and_level_do_not_matter(x, unit, level, dtype):
    plain, other = (snjax.monitor(each, history=100) for each in (x, ((x - 300) * unit + level).astype(dtype)))
    np.testing.assert_allclose(other.pvalues, plain.pvalues, 0.02)
    np.testing.assert_allclose(other.shift / unit, plain.shift, 0.01)


@pytest.mark.parametrize("options", [OPTIONS[1], OPTIONS[6]], ids=str)
def test_dask_stays_lazy_and_agrees(x, options):
    lazy = dask.array.from_array(x, (1, 3, 60))
    with NoCompute():
        first = snjax.monitor(lazy[..., :120], history=100, **options)
        then = snjax.monitor(lazy[..., 120:], resume=first)
    first, then = jax.tree.unflatten(jax.tree.structure((first, then)), dask.compute(*jax.tree.leaves((first, then))))
    assert_same(snjax.monitor(x, history=100, **options), then, [first, then])


@pytest.mark.on_jax
def test_the_compiled_kernels_agree_with_numpy(x):
    found = snjax.monitor(x[..., 50:], history=50, period=4, backend="jax")
    assert_same(snjax.monitor(x[..., 50:], history=50, period=4, backend="numpy"), found, [found])


@pytest.mark.on_jax
@pytest.mark.full
def test_it_runs_under_vmap_and_as_the_body_of_a_scan(x):
    def scan_from_one_step(record):
        first = snjax.monitor(record[:, :50], history=50, period=4)
        return jax.lax.scan(
            lambda earlier, value: (found := snjax.monitor(value[:, None], resume=earlier), found.pvalue),
            snjax.monitor(record[:, 50:51], resume=first),
            record[:, 51:].T,
        )

    last, pvalues = jax.vmap(scan_from_one_step)(x[..., 50:] - 300)
    whole = snjax.monitor(x[..., 50:], history=50, period=4, backend="numpy")
    np.testing.assert_allclose(pvalues.transpose(0, 2, 1), whole.pvalues[..., 51:], 2e-3)
    np.testing.assert_array_equal(last.alarm, whole.alarm)


@pytest.mark.on_jax
@pytest.mark.full
def test_the_gradient_is_that_of_finite_differences(rng):
    x, nudges = rng.standard_normal(45) + step(45, 35, 3), 0.01 * np.eye(45)[[10, 38]]
    x[5] = np.nan
    gradient = jax.grad(lambda x: jax.numpy.log(snjax.monitor(x, history=25).pvalue))(x)
    up, down = (np.log(snjax.monitor(x + each, history=25, backend="numpy").pvalue) for each in (nudges, -nudges))
    np.testing.assert_allclose(gradient[np.array([10, 38])], (up - down) / 0.02, atol=0.01)
    assert np.isfinite(gradient).all() and abs(gradient).max() > 0.1


def test_a_history_with_a_plain_change_gets_a_warning(rng):
    x = rng.standard_normal((5, 100))
    x[2] += step(100, 25, 6)
    with pytest.warns(UserWarning, match="history itself holds a plain change in 1 of 5"):
        snjax.monitor(x, history=50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": None}, "either history.*neither"),
        ({"history": 9}, "at least 10 steps"),
        ({"history": 20, "period": 12}, "at least 24 steps, which is 2 cycles"),
        ({"history": 171}, "the data only 170"),
        ({"history": 0.5}, "whole number"),
        ({"memory": "pooled"}, 'cannot honour memory="pooled"'),
        ({"feature": np.abs}, "apply it to the data first"),
        ({"feature": ["mean", "rank"]}, "one feature at a time"),
    ],
)
def test_what_cannot_be_honoured_is_refused(x, options, message):
    with pytest.raises(ValueError, match=message):
        snjax.monitor(x, **{"history": 50} | options)


def test_resume_refuses_other_series_and_other_settings(x):
    earlier = snjax.monitor(x[..., :60], history=50, alpha=0.01, period=4)
    assert snjax.monitor(x[..., 60:61], resume=earlier, alpha=0.01).pvalues.shape == (2, 4, 1)
    for data, options, message in [
        (x[0], {}, r"shape \(2, 4\)"),
        (x, {"alpha": 0.05}, "started with alpha=0.01"),
        (x, {"period": None}, "started with period=4"),
        (x, {"joint": 0}, "no joint axes"),
        (x, {"history": 50}, "both"),
    ]:
        with pytest.raises(ValueError, match=message):
            snjax.monitor(data, resume=earlier, **options)
    with pytest.raises(TypeError, match="not TestResult"):
        snjax.monitor(x, resume=snjax.test(x))
