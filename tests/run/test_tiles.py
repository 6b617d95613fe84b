import tracemalloc

import dask.array
import numpy as np
import pytest

import snjax
from snjax._core.job import Job, Prepared
from snjax._run import tiles
from snjax_numpy import NumpyBackend
from support import assert_same, step

pytestmark = pytest.mark.on_numpy


class Counting(NumpyBackend):
    """A backend that counts the series that its kernels are given."""

    threads, computed = 1, 0

    def compile(self, job, lanes):
        kernel = super().compile(job, lanes)

        def counted(*tile):
            self.computed += tile[0].shape[-1]
            return kernel(*tile)

        return counted


class Narrow(Counting):
    """Its tiles have only a few series."""

    tile_values = 2**8


LAYOUTS = {
    "time first": lambda x: x,
    "time last": lambda x: np.moveaxis(np.moveaxis(x, 0, -1).copy(), -1, 0),
    "a part of a larger array": lambda x: np.pad(x, [(0, 0), (0, 0), (0, 3)])[..., :-3],
    "masked integers": lambda x: np.ma.array(np.nan_to_num(x).astype("int16"), mask=np.isnan(x)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_masked_cells_are_not_computed_and_change_no_answer(layout, rng, monkeypatch):
    monkeypatch.setattr(tiles, "SEARCHED_SERIES", 16)
    monkeypatch.setattr(tiles, "SEARCHED_STEPS", 8)
    x, land = rng.integers(-999, 999, (30, 6, 10)).astype(float), rng.random((6, 10)) < 0.4
    land[0, 0], land[2], land[5, 8:] = True, True, False
    x[:, land] = x[:29, 5, 8] = x[1:, 5, 9] = np.nan
    backend = Narrow()
    found = snjax.test(LAYOUTS[layout](x), axis=0, backend=backend)
    assert backend.computed == (~land).sum() + 1
    assert ((found.status == snjax.Status.ALL_MISSING) == land).all()
    assert_same(found, snjax.test(x, axis=0))


@pytest.mark.parametrize("pays", [True, False])
def test_deferred_work_goes_to_the_host_unless_compiling_pays(pays, rng):
    class Compiling(Narrow):
        host = Narrow()

    def prepare(backend, x):
        return Prepared.unscreened(backend, (x,))

    def kernel(backend, x):
        return {"total": backend.where_flagged(x[0] > 0, lambda x: x.sum(0), x[0], x)}

    x, backend = rng.standard_normal((30, 100)), Compiling()
    found = backend.apply(Job(prepare, kernel, len(x), exact=True, defers=True, pays=lambda series: pays), x)
    np.testing.assert_allclose(found["total"], np.where(x[0] > 0, x.sum(0), x[0]))
    flagged = (x[0] > 0).sum()
    assert (backend.computed, backend.host.computed) == ((100 + flagged, 0) if pays else (100, flagged))
    assert found.keys() == {"total", "status", "n_valid"}


def test_series_between_coasts_are_copied_run_by_run(rng):
    x, series = rng.standard_normal((5, 200)), np.r_[3:40, 90:130, 199]
    np.testing.assert_array_equal(tiles.chosen_series(x, series), x[:, series])


def test_segment_searches_only_the_series_on_which_the_test_rejects(rng):
    x = rng.standard_normal((60, 200)) + np.outer(np.arange(60) % 10 == 0, step(200, 80, 5))
    backend, rejected = Counting(), snjax.test(x, alpha=0.001).reject.sum()
    assert snjax.segment(x, alpha=0.001, backend=backend).n_changes.sum() == rejected == 6
    assert backend.computed == 60 + rejected


def test_masked_cells_are_not_computed_from_chunks_either(rng, monkeypatch):
    computed, compile_ = [], NumpyBackend.compile

    def counting(self, job, lanes):
        kernel = compile_(self, job, lanes)
        return lambda *tile: computed.append(tile[0].shape[-1]) or kernel(*tile)

    x = rng.standard_normal((40, 5000))
    x[:, 100:] = np.nan
    lazy = snjax.test(dask.array.from_array(x, (20, -1)), axis=0)
    monkeypatch.setattr(NumpyBackend, "compile", counting)
    assert np.isfinite(lazy.pvalue.compute()).sum() == 100
    assert sum(computed) == 100 + 1


@pytest.mark.parametrize("layout", ["time first", "time last", "a part of a larger array"])
def test_a_grid_is_not_copied_whole(layout, rng):
    x = LAYOUTS[layout](rng.standard_normal((2000, 50, 100), "float32"))
    tracemalloc.start()
    found = snjax.test(x, axis=0, backend=Counting())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not found.status.any()
    assert peak < x.nbytes
