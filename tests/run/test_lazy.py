import dask.array
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax._run.lazy import passes, streamed, whole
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


def streams(lazy):
    return not any(layer.startswith(("rechunk", "whole")) for layer in lazy.dask.layers)


@pytest.mark.on_numpy
@pytest.mark.parametrize("steps", [(7, 0, 100, 1, 292, 200), 20])
@pytest.mark.parametrize(
    "options", [{}, {"period": 12}, {"memory": "auto", "period": 7.5}, {"nan_policy": "propagate"}], ids=str
)
@pytest.mark.parametrize("function", [snjax.locate, snjax.shape])
def test_dates_and_shapes_stream(function, options, steps, records, monkeypatch):
    monkeypatch.setattr(passes, "MOST_SERIES", 7)
    monkeypatch.setattr(streamed, "LEAST_STEPS", 30)
    with NoCompute():
        lazy = function(dask.array.from_array(records, (steps, 2, -1)), axis=0, **options)
    assert {name for name, field in lazy._fields().items() if not streams(field)} <= {"first_change"}
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), function(records, axis=0, **options))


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
    assert streams(lazy.pvalue) and any("piece" in key[0] for key in lazy.pvalue.dask)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), function(records, axis=0, **given, **options))


@pytest.mark.on_numpy
@pytest.mark.parametrize(("field", "reads"), [("shift", 2), ("lower", 3), ("first_change", 1)])
def test_a_field_of_locate_costs_only_its_own_passes(field, reads, rng):
    seen = []
    x = dask.array.from_array(rng.standard_normal((300, 2)), (100, 2))
    x = x.map_blocks(lambda chunk: seen.append(len(chunk)) or chunk, meta=x._meta)
    getattr(snjax.locate(x, axis=0), field).compute()
    assert sum(seen) == 300 * reads


@pytest.mark.on_numpy
def test_a_streamed_control_gets_its_warning(rng):
    x, control = (dask.array.from_array(rng.standard_normal(n), 20) for n in (300, 40))
    with pytest.warns(UserWarning, match="the control has 40 values"):
        snjax.test(x, control=control).pvalue.compute()


def test_one_series_and_masked_chunks(x):
    series = np.ma.masked_invalid(x[:, 0, 0] + x[:, 2, 0])
    for function in (snjax.test, snjax.locate, snjax.shape):
        assert_same(function(dask.array.from_array(series, 33, asarray=False)), function(series))


def test_gaps_are_refused_when_computed(x):
    lazy = snjax.test(dask.array.from_array(x, 50), axis=0, nan_policy="raise")
    with pytest.raises(ValueError, match="missing"):
        lazy.pvalue.compute()


@pytest.mark.on_numpy
@pytest.mark.parametrize("period", [None, 12])
def test_a_long_series_of_integers_is_read_in_pieces(rng, period, monkeypatch):
    counts = rng.poisson(3, (2, 1000)).astype("int16")
    expected = snjax.test(counts, period=period)
    monkeypatch.setattr("snjax._run.streams.bins.PIECE_VALUES", 70)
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
