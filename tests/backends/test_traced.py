"""Inside a caller's `jit`, `vmap`, `grad` and `shard_map`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from jax.sharding import AxisType, PartitionSpec

import snjax
from snjax.simulate import NOISES, design, generate, rejection_rate
from support import assert_same, step

pytestmark = [pytest.mark.on_jax, pytest.mark.compiled]


@pytest.fixture
def x(rng):
    """Five tiles, of which the last overlaps the fourth. The first has no gaps."""
    x = (rng.standard_normal((2303, 48)) + step(48, 20)).astype("float32")
    x[1500, 10:20] = x[1501, :15] = x[2299] = np.nan
    x[1502], x[1503, 7] = 1, np.inf
    return x


@pytest.mark.parametrize(
    "way", ["vmap", *(pytest.param(way, marks=pytest.mark.full) for way in ("time last", "time first"))]
)
def test_tiles_give_the_answer_of_numpy(way, x):
    def along_rows(x):
        return snjax.trend(x.T, 0)

    function = {"time last": snjax.trend, "time first": along_rows, "vmap": jax.vmap(snjax.trend)}[way]
    found, expected = jax.jit(function)(x), snjax.trend(x, backend="numpy")
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.slope, expected.slope, rtol=1e-3)
    assert np.isclose(found.pvalue, expected.pvalue, rtol=0.01, equal_nan=True).mean() > 0.999


@pytest.mark.full
def test_vmap_over_a_control_and_over_a_batch_with_lead_axes(x, rng):
    controls = rng.standard_normal((2, 100)).astype("float32")
    found = jax.vmap(lambda control: snjax.test(jnp.asarray(x[:3]), control=control))(controls)
    assert_same(found, snjax.test(x[None, :3], control=controls[:, None], backend="numpy"))
    batch = x[:6].reshape(2, 3, 48)
    np.testing.assert_allclose(jax.vmap(snjax.paper.processes, 1, 1)(batch), snjax.paper.processes(batch), atol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        snjax.trend,
        pytest.param(jax.vmap(snjax.test), marks=pytest.mark.full),
        *(pytest.param(f, marks=pytest.mark.full) for f in (snjax.test, snjax.locate, snjax.segment, snjax.shape)),
        pytest.param(partial(snjax.test, memory="auto"), marks=pytest.mark.full),
    ],
)
def test_the_program_needs_less_scratch_memory_than_its_input(function):
    x = jax.ShapeDtypeStruct((10**6, 165), "float32")
    assert jax.jit(function).lower(x).compile().memory_analysis().temp_size_in_bytes < 0.5 * 4 * x.size


@pytest.mark.full
def test_a_gradient_through_vmap_is_that_of_the_batch(x):
    mapped, whole = (jax.grad(lambda x, f=f: f(x).sum())(x[:3]) for f in (jax.vmap(snjax.statistic), snjax.statistic))
    np.testing.assert_allclose(mapped, whole, atol=1e-4)
    assert np.abs(whole).max() > 0.01


@pytest.mark.parametrize("options", [{"period": 6, "feature": "variance"}, {"memory": "auto"}], ids=str)
@pytest.mark.full
def test_a_gradient_scales_with_the_units(options, x):
    gradient = jax.jit(jax.grad(partial(snjax.statistic, **options)))
    for unit in np.float32([1e-15, 1e-22, 1e18]):
        np.testing.assert_allclose(gradient(x[1500] * unit) * unit, gradient(x[1500]), atol=2e-3)


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
def test_a_gradient_reaches_the_parameter_of_a_feature(kind, x):
    def evidence(gain):
        return snjax.statistic(kind(x[0]), feature=lambda values: jnp.tanh(gain * values), method="lrv")

    assert jax.grad(evidence)(1.0) == pytest.approx(float(evidence(1.01) - evidence(0.99)) / 0.02, rel=0.02)


def test_a_feature_that_reads_a_variable_has_its_present_value(x):
    def clipped(values):
        return jnp.minimum(values, limit)

    for limit in (0.0, 9.0):
        found = jax.jit(lambda x: snjax.statistic(x, feature=clipped, method="lrv"))(x[0])
        assert found == pytest.approx(snjax.statistic(np.minimum(x[0], limit), method="lrv", backend="numpy"), rel=1e-3)


@pytest.mark.parametrize("keyword", ["replicates", "joint"])
def test_a_feature_sees_a_single_series_also_where_several_are_stacked(keyword, x):
    locate = partial(snjax.locate, feature=lambda values: values * np.arange(48, dtype="float32"), **{keyword: 0})
    assert jax.eval_shape(locate, x[:3]).index.shape == ()


def test_a_jax_scalar_is_a_number(x):
    def calls(number):
        common = {"period": number(6), "backend": "numpy"}
        labelled = xr.DataArray(x[:2], dims=["site", "time"]).sncusum.trend(level=number(0.5), **common)
        assert labelled.attrs["level"] == 0.5
        method = snjax.Paper(t0=number(0.25), block=number(8))
        return [
            labelled,
            snjax.test(x[:2], number(1), alpha=number(0.25), joint=number(0), **common),
            snjax.test(x[:2], method=method, feature=snjax.features.autocovariance(number(1)), **common),
            snjax.segment(x[:2], max_changes=number(2), min_size=number(3), **common),
        ]

    for pair in zip(calls(jnp.asarray), calls(lambda number: number), strict=True):
        assert_same(*pair)
    found = generate(design(jnp.int32(12), mean=1, height=jnp.float32(2)), jnp.int32(2), jnp.int32(7))
    np.testing.assert_array_equal(found, generate(design(12, mean=1, height=2), 2, 7))


def test_a_traced_batch_may_be_empty(x):
    assert jax.jit(partial(snjax.segment, model="linear", max_changes=3))(x[:0]).changes.shape == (0, 3)


def in_shard_map(function, x):
    mesh, rows = jax.make_mesh((1,), ("rows",), axis_types=(AxisType.Auto,)), PartitionSpec("rows")
    return jax.eval_shape(jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows), x)


@pytest.mark.parametrize("noise", [*NOISES, "ar(0.3)", np.arange(30.0)], ids=lambda noise: str(noise)[:14])
def test_every_noise_works_inside_shard_map(noise):
    assert in_shard_map(jax.vmap(design(20, noise)), jax.random.split(jax.random.key(0), 3)).shape == (3, 20)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: snjax.test(x, memory="auto", feature=jnp.tanh).pvalue,
        lambda x: snjax.locate(x, control=np.sin(np.arange(99.0) ** 2)).index,
        lambda x: snjax.segment(x, n_changes=2, period=6).n_changes,
        lambda x: snjax.paper.constant_mean_law.ppf(snjax.paper.zero_mean_law.cdf(x[:, 0])),
        lambda x: x[:, 0] * rejection_rate(design(16), 4, test=lambda x: 0.5 + 0 * x[0]).rate,
    ],
)
@pytest.mark.full
def test_so_do_the_functions(function, x):
    assert in_shard_map(function, x).shape == (len(x),)
