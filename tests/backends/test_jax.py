from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import snjax
from snjax_jax import _compiler, _host, _shortcuts, _tiles, _upload
from support import assert_same, python, step

pytestmark = [pytest.mark.on_jax, pytest.mark.compiled]

FUNCTIONS = {
    "calibrated": snjax.test,
    "paper": partial(snjax.test, method="paper", correction="fdr"),
    "zero, with a period": partial(snjax.test, null="zero", period=12),
    "joint ranks": partial(snjax.test, feature="rank", joint=1),
    "locate": snjax.locate,
    "segment": snjax.segment,
    "trend": snjax.trend,
    "shape": snjax.shape,
}


@pytest.fixture
def x(rng):
    """It has the length of the hard inputs, and so shares their compilations."""
    x = (rng.standard_normal((2, 3, 120)) + step(120, 40)).astype("float32")
    x[0, 1, 10:30] = x[1, 2] = np.nan
    return x


@pytest.mark.parametrize("name", FUNCTIONS)
def test_jax_in_gives_jax_out_also_under_jit(name, x):
    function = FUNCTIONS[name]
    for result in (function(jnp.asarray(x)), jax.jit(function)(x)):
        assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(result))
        assert result.status.dtype == np.int8
        assert_same(result, function(x))


def test_vmap_of_one_series_is_the_batch(x):
    assert_same(jax.vmap(jax.vmap(snjax.test))(x), snjax.test(x))


def test_numpy_data_inside_jit_is_a_constant(x):
    assert jax.jit(lambda a: a * snjax.statistic(x[0, 0]))(2.0) == pytest.approx(2 * snjax.statistic(x[0, 0]))


def test_what_cannot_be_traced_says_so(x):
    with pytest.raises(TypeError, match='backend="jax"'):
        jax.jit(partial(snjax.test, backend="numpy"))(x)
    with pytest.raises(ValueError, match="propagate"):
        jax.jit(partial(snjax.test, nan_policy="raise"))(x)


def test_batch_sizes_share_three_compilations(rng):
    before = _host.tuned_jit(_host._run, 2)._cache_size()
    for size in (1, 2, 7, 16, 17, 100, 1023, 1025, 3000):
        snjax.test(rng.standard_normal((size, 87)), alpha=1 / (size + 1))
        snjax.test(jnp.asarray(rng.standard_normal((size, 86))))
    assert 0 < _host.tuned_jit(_host._run, 2)._cache_size() - before <= 3


def test_lengths_share_compilations_and_few_are_kept(rng, monkeypatch):
    compiled = _host.tuned_jit(_host._run, 2)
    monkeypatch.setattr(_compiler, "MOST_COMPILED", 1000)
    before = compiled._cache_size()
    for n in range(97, 105):
        for function in (snjax.test, snjax.locate):
            function(rng.standard_normal(n))
    assert compiled._cache_size() - before <= 3
    small = jax.jit(jnp.negative)
    small(np.ones(1)), small(np.ones(2))
    monkeypatch.setattr(_compiler, "MOST_COMPILED", 2)
    _compiler.keep_few(small)
    assert not small._cache_size()
    small(np.ones(1))
    monkeypatch.setattr(_compiler, "MOST_MAPPINGS", 1)
    _compiler.keep_few(small)
    assert small._cache_size() == (not _compiler._MAPPINGS.exists())


def test_strict_modes_change_nothing(x):
    expected, on_device = snjax.test(x, correction="fdr"), jnp.asarray(x)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.debug_nans(True):
        found = [snjax.test(each, correction="fdr") for each in (x, on_device)]
        for function in FUNCTIONS.values():
            assert jax.eval_shape(function, x).status.dtype == np.int8
    for each in found:
        assert_same(each, expected)


@pytest.mark.full
def test_float32_stays_float32_in_64_bit_mode(x):
    with jax.enable_x64(True):
        assert jax.jit(snjax.test)(x).pvalue.dtype == jnp.float32
        assert jax.jit(snjax.test)(x.astype(float)).pvalue.dtype == jnp.float64


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.full
def test_lowers_for_accelerators_without_callbacks_or_float64(name):
    export = jax.export.export(jax.jit(lambda x: FUNCTIONS[name](x)._fields()), platforms=["cuda", "tpu"])
    text = export(jax.ShapeDtypeStruct((8, 8, 1000), jnp.float32)).mlir_module()
    assert "f64" not in text
    assert "custom_call" not in text.replace("custom_call @mhlo.erf", "")  # how JAX 0.8 writes the error function
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


@pytest.mark.full
def test_a_sharded_batch_stays_sharded():
    code = """
import jax, numpy as np, snjax
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
x = np.random.default_rng(0).standard_normal((3, 8, 100)).astype("float32")
expected = snjax.test(x).pvalue
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((4,), ("batch",), axis_types=(kind,))
    sharded = jax.device_put(x, NamedSharding(mesh, P(None, "batch")))
    compiled = jax.jit(snjax.test).lower(sharded).compile()
    assert not any(word in compiled.as_text() for word in ("all-gather", "all-to-all", "all-reduce"))
    for result in (snjax.test(sharded), compiled(sharded)):
        assert {shard.data.shape for shard in result.pvalue.addressable_shards} == {(3, 2)}
        np.testing.assert_allclose(result.pvalue, expected, atol=1e-4)
    along_time = jax.device_put(x, NamedSharding(mesh, P(None, None, "batch")))
    np.testing.assert_allclose(snjax.test(along_time).pvalue, expected, atol=1e-4)
pooled = lambda x: snjax.test(x, joint=0, correction="fdr").pvalue_adjusted
with jax.set_mesh(mesh):
    assert jax.eval_shape(pooled, sharded).shape == (8,)
    np.testing.assert_allclose(snjax.test(x, backend="jax").pvalue, expected, atol=1e-4)
assert jax.eval_shape(jax.vmap(pooled, 1), sharded).sharding.spec == P("batch")
spec = P(None, "batch")
own = jax.shard_map(lambda x: snjax.segment(x).n_changes, mesh=mesh, in_specs=spec, out_specs=spec)
assert jax.eval_shape(own, sharded).shape == (3, 8)
third = jax.devices()[2]
assert snjax.test(jax.device_put(x, third)).pvalue.devices() == {third}
"""
    python(code, devices=4)


DESIGN = snjax.simulate.design(120, mean="mu1")
BOTH_MODES = {
    **FUNCTIONS,
    **{method: partial(snjax.test, method=method) for method in ("lrv", "bootstrap", "sn", "gumbel", "gaussian")},
    "gradient": jax.grad(lambda x: snjax.statistic(x, period=7.5).sum()),
    "design": lambda x: x + DESIGN(jax.random.key(0)),
}


@pytest.mark.parametrize("name", BOTH_MODES)
@pytest.mark.full
def test_a_call_in_one_precision_does_not_break_it_in_the_other(name, x):
    traces = []  # JAX remembers how it converted an array for as long as a trace holds that array
    for double in (False, True):
        with jax.enable_x64(double):
            traces.append(jax.jit(lambda x: BOTH_MODES[name](x)).trace(x.astype(float)))
            assert ("f64" in traces[-1].lower().as_text()) == double


def test_a_tile_in_strips_gives_the_answer_of_numpy(rng):
    x = rng.standard_normal((2500, 87)) + np.linspace(0, 2, 2500)[:, None] * step(87, 40)
    x[700, :20] = x[2400, 50:60] = np.nan
    assert_same(snjax.trend(x), snjax.trend(x, backend="numpy"))


@pytest.mark.full
def test_numpy_data_goes_to_an_accelerator_in_slabs(rng, monkeypatch):
    """The CPU stands in for an accelerator that has memory for 100 series."""
    for module in (_upload, _tiles, _shortcuts):
        monkeypatch.setattr(module, "on_cpu", lambda: False)
    monkeypatch.setattr(_upload, "FEWEST_UPLOADED", 1)
    monkeypatch.setattr(_upload, "most_lanes", lambda job, length: 100)
    monkeypatch.setattr(_host, "_run", None)  # so the host's route would fail
    x = (280 + rng.standard_normal((45, 31, 7)) + step(45, 20)[:, None, None]).astype("float32")
    x[:9, 3] = x[20:25, 30, 1:3] = x[:, 5, 5] = np.nan
    found, expected = snjax.test(x, 0), snjax.test(x, 0, backend="numpy")
    assert_same(found, expected)
    assert (type(found.pvalue), found.pvalue.dtype, found.n_valid.dtype) == (np.ndarray, np.float64, np.int64)
