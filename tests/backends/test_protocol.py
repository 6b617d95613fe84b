"""The backend protocol as it was released, and the named inputs that travel through it."""

import dask.array
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snjax
from snjax._core.inputs import Input, Packing
from snjax._stats.changes.covariates import CovariateFit
from snjax.backend import Job
from snjax_jax import JaxBackend
from support import assert_same, step


class WholeBatch(snjax.Backend):
    """Relies on nothing but plain arrays of the shape (rows, *batch), and on calling the job with their columns."""

    calls = 0

    def apply(self, job, *arrays):
        self.calls += 1
        batch = arrays[0].shape[1:]
        assert all(type(x) is np.ndarray and x.shape[1:] == batch for x in arrays)
        with np.errstate(all="ignore"):
            fields = self.on_columns(job, *(x.reshape(len(x), -1).astype(float) for x in arrays))
        return {name: value.reshape((*value.shape[:-1], *batch)) for name, value in fields.items()}

    def on_columns(self, job, *columns):
        return job(self, *columns)


class InHalves(WholeBatch):
    """Calls the two halves itself, on a copy of the job with only the first release's fields.

    It passes -1 for the series that a sparse job is to answer, as a backend was allowed to.
    """

    def on_columns(self, job, *columns):
        columns = (*columns[:-1], -columns[-1]) if job.sparse else columns
        job = Job(job.prepare, job.kernel, job.size, job.exact)
        prepared = job.prepare(self, *columns)
        return prepared.label(self, job.kernel(self, *prepared.inputs))


INDEX = np.sin(np.arange(80.0) ** 2)
CALLS = {
    "joint test of groups": lambda x, **more: snjax.test(x, replicates=0, groups=[1, 0, 1, 0], joint=1, **more),
    "test with a control": lambda x, **more: snjax.test(x, control=np.sin(np.arange(200.0) ** 2), **more),
    "joint locate": lambda x, **more: snjax.locate(x, replicates=0, joint=2, covariates=INDEX, **more),
    "segment": lambda x, **more: snjax.segment(x, covariates=INDEX, **more),
    "Sen's slope": lambda x, **more: snjax.trend(x, method="sen", covariates=[INDEX, INDEX**2], **more),
    "shape": lambda x, **more: snjax.shape(x, replicates=0, **more),
    "onset": lambda x, **more: snjax.onset(x, replicates=0, baseline=slice(20), **more),
}


@pytest.fixture
def x(rng):
    x = 1e3 * (rng.standard_normal((4, 2, 3, 80)) + step(80, 40, 3) * np.arange(3)[:, None] + INDEX)
    x[0, 1, 2, :9] = np.nan
    return x


@pytest.mark.on_numpy
@pytest.mark.parametrize("kind", [WholeBatch, InHalves])
@pytest.mark.parametrize("name", CALLS)
def test_a_backend_that_knows_only_the_released_protocol_gives_the_same_answers(name, kind, x):
    backend = kind()
    assert_same(CALLS[name](x, backend=backend), CALLS[name](x), atol=1e-6)
    assert backend.calls


@pytest.mark.on_numpy
@pytest.mark.parametrize("name", CALLS)
def test_members_and_channels_may_be_chunked_like_any_axis(name, x):
    lazy = CALLS[name](dask.array.from_array(x, (3, 1, 2, 30)))
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), CALLS[name](x), atol=1e-6)


@pytest.mark.on_numpy
@given(st.permutations(["time", "members", "channels"]), st.integers(0, 3), st.lists(st.integers(1, 3), max_size=2))
def test_a_job_gets_each_input_back_with_its_own_axes(names, n_axes, batch):
    own = (2, 3, 4)[:n_axes]
    values = np.arange(np.prod([*own, *batch], dtype=int)).reshape((*own, *batch))
    given = Input(values, tuple(names[:n_axes]))
    rows = Packing.of(given).packed(given, tuple(batch))
    assert rows.shape[1:] == tuple(batch)
    np.testing.assert_array_equal(Packing.of(given).unpacked(rows.reshape(len(rows), -1)), values.reshape(*own, -1))


@pytest.mark.on_numpy
def test_shared_covariates_are_fitted_from_a_single_column(x, monkeypatch):
    widths, fit = [], CovariateFit._fit
    monkeypatch.setattr(CovariateFit, "_fit", lambda self, *args: widths.append(args[2].shape[-1]) or fit(self, *args))
    snjax.trend(x, covariates=INDEX)
    snjax.trend(x, covariates=np.broadcast_to(INDEX, (1, *x.shape)))
    assert widths == [1, 24]


@pytest.mark.on_jax
@pytest.mark.parametrize("data_axis", [0, None], ids=["with the data", "alone"])
def test_vmap_over_covariates_fits_each_call_to_its_own(data_axis, rng):
    covariates = (rng.standard_normal((3, 48)) + np.linspace(0, [0, 3, -2], 48).T).astype("float32")
    x = (rng.standard_normal((3, 2, 48)) + 2 * covariates[:, None]).astype("float32")

    def fit(x, covariates, backend="jax"):
        return snjax.trend(x, covariates=covariates, backend=backend)

    mapped = jax.jit(jax.vmap(fit, (data_axis, 0)))(x if data_axis == 0 else x[0], covariates)
    for call in range(3):
        alone = fit(x[call if data_axis == 0 else 0], covariates[call], "numpy")
        assert_same(jax.tree.map(lambda field, call=call: field[call], mapped), alone)


@pytest.mark.on_jax
def test_a_repeated_call_traces_nothing_again(x, monkeypatch):
    traces, plain = [], JaxBackend.matmul  # JAX's own product is called only while a job is being traced
    monkeypatch.setattr(JaxBackend, "matmul", lambda *arguments: traces.append(1) or plain(*arguments))
    counts = []
    for _ in range(2):
        snjax.test(x[..., :70], joint=1)
        jax.eval_shape(lambda x: snjax.test(x, replicates=0), x[..., :70])
        counts.append(len(traces))
    assert counts[1] == counts[0] > 0
