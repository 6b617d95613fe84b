import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import snjax
from snjax._run.lazy import passes, whole
from support import NoCompute, assert_same, step

CHUNKS = [(1, 2, 4), ((7, 0, 100, 1, 132), 3, 2), (-1, 1, 4), (50, -1, -1)]


@pytest.fixture
def x(rng):
    x = 1e9 + 1e-3 * (rng.standard_normal((240, 3, 4)) + step(240, 100, 0.4)[:, None, None])
    x[:130, 0, 0] = x[:, 1, 1] = x[::7, 2, 0] = np.nan
    x[:, 2, 2] = 0.1
    x[200, 2, 3] = np.inf
    return x


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"period": 12, "null": "zero"},
        {"period": 7.5, "correction": "fdr"},
        {"joint": (1, 2), "period": 12},
        {"joint": 1, "feature": "variance"},
        {"method": "paper"},
        {"nan_policy": "propagate"},
    ],
    ids=str,
)
def test_any_chunking_gives_the_in_memory_answer(chunks, options, x):
    with NoCompute():
        lazy = snjax.test(dask.array.from_array(x, chunks), axis=0, **options)
    # A joint test gathers the channels' summaries, but nothing moves the data.
    assert "joint" in options or not any("rechunk" in layer for layer in lazy.pvalue.dask.layers)
    (fields,) = dask.compute(lazy._fields())
    assert {name: (v.dtype, v.shape) for name, v in fields.items()} == {
        name: (v.dtype, v.shape) for name, v in lazy._fields().items()
    }
    assert_same(snjax.TestResult(**fields), snjax.test(x, axis=0, **options))


@pytest.mark.parametrize("options", [{}, {"period": 12}, {"method": "paper"}], ids=str)
def test_wide_chunks_are_cut_to_fit(options, x, monkeypatch):
    monkeypatch.setattr(passes, "MOST_SERIES", 3)
    monkeypatch.setattr(whole, "MOST_BYTES", 240 * 8 * 3)
    lazy = snjax.test(dask.array.from_array(x, (50, -1, -1)), axis=0, **options)
    assert np.prod(lazy.pvalue.chunksize) <= 3
    assert_same(lazy, snjax.test(x, axis=0, **options))


@pytest.mark.on_numpy
def test_the_graphs_of_a_large_grid_stay_within_ten_times_that_of_the_test(rng):
    grid, covariate = dask.array.zeros((30_000, 260, 260), chunks=(120, 260, 260), dtype="float32"), rng.random(30_000)
    fields = [
        snjax.trend(grid, 0, covariates=covariate).slope,
        snjax.trend(grid, 0, joint=(1, 2)).slope,
        snjax.onset(grid, 0, replicates=1, baseline=slice(1000)).onset,
        snjax.monitor(grid, 0, history=10_000).alarm,
    ]
    assert max(len(dict(each.dask)) for each in fields) < 10 * len(dict(snjax.test(grid, 0).pvalue.dask))


@pytest.fixture
def records(rng):
    """Three members of twelve series. Some begin late, end early, or have gaps; some cannot be tested."""
    t = np.arange(600)[:, None, None]
    forms = np.concatenate([0 * t, t > 250, t / 300, np.maximum(t - 350, 0) / 100] * 3, 2)
    x = 1e9 + 1e-3 * (rng.standard_normal((600, 3, 12)) + forms * np.repeat([0.4, 1, 8], 4))
    x[:130, :, 1] = x[500:, :, 2] = x[:, :, 4] = x[::7, :, 3] = x[190:310, :, 9] = x[:470, :, 7] = np.nan
    x[:200, 1, 5] = x[300:350, 1:, 6] = np.nan
    x[:, :, 8] = 0.1
    x[200, 0, 0] = np.inf
    return x


class Counted:
    """A dask array, as `lazy`, that counts how often its values are read."""

    def __init__(self, values, chunks):
        self.sizes, plain = [], dask.array.from_array(values, chunks)
        self.lazy = plain.map_blocks(
            lambda chunk: self.sizes.append(chunk.size) or chunk, meta=plain._meta, name=f"counted-{id(self)}"
        )

    @property
    def reads(self):
        return sum(self.sizes) / self.lazy.size


def computed(fields):
    """The values of these lazy fields, and the most steps of time that any one task was given."""
    steps = []

    def note_inputs(key, graph, state):
        inputs = (state["cache"][each] for each in state["dependencies"][key])
        steps.append(sum(len(each) for each in inputs if isinstance(each, np.ndarray) and each.ndim > 1))

    # Fused tasks would hide what passes between them.
    with Callback(pretask=note_inputs):
        (values,) = dask.compute(fields, optimize_graph=False, scheduler="synchronous")
    return values, max(steps)


def assert_same_in_small_units(found, expected):
    """The records vary by 1e-3 around 1e9, so `assert_same` alone would accept any size of a change."""
    assert_same(found, expected)
    for name, value in expected._fields().items():
        if name in ("before", "after"):
            np.testing.assert_allclose(getattr(found, name), value, rtol=0, atol=1e-5, err_msg=name)
        elif name.startswith(("shift", "change", "slope", "lower", "upper", "detectable")) and value.dtype.kind == "f":
            atol = 1e-3 * np.nanmedian(abs(value))
            np.testing.assert_allclose(getattr(found, name), value, rtol=2e-3, atol=atol, err_msg=name)


@pytest.mark.on_numpy
@pytest.mark.parametrize("steps", [(7, 0, 100, 1, 292, 200), 20])
@pytest.mark.parametrize(
    "options", [{}, {"period": 12}, {"memory": "auto", "period": 7.5}, {"nan_policy": "propagate"}], ids=str
)
@pytest.mark.parametrize(("function", "reads"), [(snjax.locate, 3), (snjax.shape, 2)])
def test_dates_and_shapes_stream(function, reads, options, steps, records, monkeypatch):
    """The data is read as often as docs/how-to/large-data.md says, and only `first_change` needs whole series."""
    monkeypatch.setattr(passes, "MOST_SERIES", 7)
    monkeypatch.setattr(f"snjax._streams.{function.__name__}.LEAST_STEPS", 30)
    data = Counted(records, (steps, 2, -1))
    with NoCompute():
        lazy = function(data.lazy, axis=0, **options)
    fields, most_steps = computed({name: field for name, field in lazy._fields().items() if name != "first_change"})
    assert data.reads == reads + ("period" in options)
    assert most_steps < len(records) / 2
    if function is snjax.locate:
        fields["first_change"] = lazy.first_change.compute()
    assert_same_in_small_units(type(lazy)(**fields), function(records, axis=0, **options))


@pytest.mark.on_numpy
@pytest.mark.parametrize("options", [{}, {"period": 12}, {"memory": "auto"}], ids=str)
@pytest.mark.parametrize("function", [snjax.test, snjax.trend])
def test_tests_and_trends_stream(function, options, records):
    data = Counted(records, (55, -1, -1))
    lazy = function(data.lazy, axis=0, **options)
    fields, most_steps = computed(lazy._fields())
    assert data.reads == 1 + ("period" in options)
    assert most_steps < len(records) / 2
    assert_same_in_small_units(type(lazy)(**fields), function(records, axis=0, **options))


@pytest.mark.on_numpy
def test_segment_is_given_whole_series(records):
    """This also shows that `computed` notices when chunks are joined."""
    lazy = snjax.segment(dask.array.from_array(records, (55, -1, -1)), axis=0)
    assert computed(lazy.changes)[1] >= len(records)


@pytest.mark.on_numpy
@pytest.mark.parametrize("options", [{}, {"period": 12}, {"nan_policy": "propagate"}], ids=str)
@pytest.mark.parametrize("function", [snjax.test, snjax.trend])
@pytest.mark.parametrize("noise", ["replicates", "control", "one control"])
def test_a_control_and_replicates_stream(noise, function, options, records, rng, monkeypatch):
    monkeypatch.setattr(passes, "MOST_SERIES", 5)
    control = rng.standard_normal((1003, 3, 12))
    control[:400, 0, 5] = control[:, 0, 6] = control[990, 0, 10] = control[:3, 0, 11] = np.nan
    given = (
        {"replicates": 1} if noise == "replicates" else {"control": control if noise == "control" else control[:, 2, 0]}
    )
    lazily = {"control": dask.array.from_array(control, (90, -1, -1))} if noise == "control" else given
    with NoCompute():
        lazy = function(dask.array.from_array(records, (55, -1, -1)), axis=0, **lazily, **options)
    fields, most_steps = computed(lazy._fields())
    assert most_steps < len(records) / 2
    assert_same_in_small_units(type(lazy)(**fields), function(records, axis=0, **given, **options))


@pytest.mark.on_numpy
@pytest.mark.parametrize(("field", "reads"), [("shift", 2), ("lower", 3), ("first_change", 1)])
def test_a_field_of_locate_costs_only_its_own_passes(field, reads, rng):
    data = Counted(rng.standard_normal((300, 2)), (100, 2))
    getattr(snjax.locate(data.lazy, axis=0), field).compute()
    assert data.reads == reads


@pytest.mark.on_numpy
def test_a_streamed_control_gets_its_warning(rng):
    x, control = (dask.array.from_array(rng.standard_normal(n), 20) for n in (300, 40))
    with pytest.warns(UserWarning, match="the control has 40 values"):
        snjax.test(x, control=control).pvalue.compute()


def test_one_series_and_masked_chunks(x):
    series = np.ma.masked_invalid(x[:, 0, 0] + x[:, 2, 0])
    for function in (snjax.test, snjax.locate, snjax.shape):
        assert_same_in_small_units(function(dask.array.from_array(series, 33, asarray=False)), function(series))


def test_gaps_are_refused_when_computed(x):
    lazy = snjax.test(dask.array.from_array(x, 50), axis=0, nan_policy="raise")
    with pytest.raises(ValueError, match="missing"):
        lazy.pvalue.compute()


@pytest.mark.on_numpy
@pytest.mark.parametrize("period", [None, 12])
def test_a_long_series_of_integers_is_read_in_pieces(rng, period, monkeypatch):
    counts = rng.poisson(3, (2, 1000)).astype("int16")
    expected = snjax.test(counts, period=period)
    monkeypatch.setattr("snjax._streams.bins.PIECE_VALUES", 70)
    monkeypatch.setattr("snjax._run.tiles.as_floats", lambda x: x if len(x) < 1000 else pytest.fail("converted whole"))
    assert_same(snjax.test(counts, period=period), expected)


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", ["test", "segment"])
@pytest.mark.parametrize("joint", [None, "cell"])
@pytest.mark.parametrize("memory", ["auto", "long"])
def test_dask_computes_a_whole_labelled_result(rng, function, joint, memory):
    data = xr.DataArray(rng.standard_normal((60, 2)), {"time": np.arange(60)}, ("time", "cell"))
    (found,) = dask.compute(getattr(data.chunk(time=25).sncusum, function)(memory=memory, joint=joint))
    assert_same(found, getattr(data.sncusum, function)(memory=memory, joint=joint))


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", [snjax.test, snjax.trend, snjax.locate, snjax.shape])
def test_a_streamed_cycle_gets_its_warning(function, rng):
    x = dask.array.from_array(5 * np.sin(np.arange(240) * np.pi / 6) + rng.standard_normal((3, 240)), 80)
    with pytest.warns(UserWarning, match="period=12"):
        function(x).status.compute()


@pytest.mark.on_numpy
def test_segment_gives_its_warning_when_computed(rng):
    x = dask.array.from_array(rng.standard_normal(600) + np.repeat([0, 10, 40], 200), 200)
    lazy = snjax.segment(x, max_changes=1)
    with pytest.warns(UserWarning, match="stopped at max_changes"):
        assert lazy.n_changes.compute() == 1


@pytest.mark.on_numpy
def test_only_the_ends_of_a_control_are_read_twice(rng):
    control = Counted(rng.standard_normal(1000), 50)
    snjax.test(dask.array.from_array(rng.standard_normal(300), 50), control=control.lazy).pvalue.compute()
    assert 1 <= control.reads < 1.25
