import numpy as np
import pytest

import snjax
from snjax._run import tiles
from snjax_numpy import NumpyBackend
from support import assert_same

pytestmark = pytest.mark.on_numpy


class Narrow(NumpyBackend):
    """Its tiles have a few series, and it counts those that it sums."""

    tile_values, threads, summed = 2**8, 1, 0

    def cell_sums(self, x, reference, width):
        self.summed += x.shape[1]
        return super().cell_sums(x, reference, width)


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
    assert backend.summed <= (~land).sum() + 1
    assert ((found.status == snjax.Status.ALL_MISSING) == land).all()
    assert_same(found, snjax.test(x, axis=0))


def test_the_series_that_a_tile_leaves_unfinished_are_segmented_later(rng):
    steps = np.tile(np.repeat([0.0, 6], 200), (20, 1))
    steps[[3, 17]] = np.repeat([0, 6, 14, 30, 60], 80)
    x = steps + rng.standard_normal(steps.shape)
    found = snjax.segment(x, alpha=0.01)
    assert found.changes[[3, 17], :5].tolist() == [[80, 160, 240, 320, -1]] * 2
    assert found.changes.tolist() == [snjax.segment(each, alpha=0.01).changes.tolist() for each in x]
