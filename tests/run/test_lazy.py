import dask.array
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax._run.lazy import streamed, whole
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
    monkeypatch.setattr(streamed, "MOST_SERIES", 3)
    monkeypatch.setattr(whole, "MOST_BYTES", 240 * 8 * 3)
    lazy = snjax.test(dask.array.from_array(x, (50, -1, -1)), axis=0, **options)
    assert np.prod(lazy.pvalue.chunksize) <= 3
    assert_same(lazy, snjax.test(x, axis=0, **options))


def test_one_series_and_masked_chunks(x):
    series = np.ma.masked_invalid(x[:, 0, 0])
    assert_same(snjax.test(dask.array.from_array(series, 33, asarray=False)), snjax.test(series))


def test_gaps_are_refused_when_computed(x):
    lazy = snjax.test(dask.array.from_array(x, 50), axis=0, nan_policy="raise")
    with pytest.raises(ValueError, match="missing"):
        lazy.pvalue.compute()


@pytest.mark.on_numpy
@pytest.mark.parametrize("period", [None, 12])
def test_a_long_series_of_integers_is_read_in_pieces(rng, period, monkeypatch):
    counts = rng.poisson(3, (2, 1000)).astype("int16")
    expected = snjax.test(counts, period=period)
    monkeypatch.setattr("snjax._run.pieces.PIECE_VALUES", 70)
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
