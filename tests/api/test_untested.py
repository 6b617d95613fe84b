import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from support import NoCompute

pytestmark = [pytest.mark.on_numpy, pytest.mark.filterwarnings("error:no series could be tested")]


@pytest.mark.parametrize("name", ["test", "locate", "segment", "trend", "shape", "onset"])
def test_a_call_that_tested_nothing_warns_once_and_says_why(name, rng):
    x = rng.standard_normal((3, 4, 8))
    x[0] = np.nan
    plain, labelled = (
        {"replicates": each, "baseline": slice(0, 3)} if name == "onset" else {} for each in (1, "trial")
    )
    accessor = xr.DataArray(x, dims=["channel", "trial", "time"]).sncusum
    for call in (lambda: getattr(snjax, name)(x, **plain), lambda: getattr(accessor, name)(**labelled)):
        with pytest.warns(UserWarning, match=r"no series could be tested.*are too short.*all missing") as said:
            call()
        assert [each.filename for each in said] == [__file__]


def test_one_tested_series_is_enough_and_lazy_data_is_not_computed(grid):
    grid.assign(flat=0 * grid.tas).sncusum.segment()
    snjax.test(np.empty((0, 20)))
    with NoCompute():
        lazy = (0 * grid.tas).chunk(time=50).sncusum.test()
    assert lazy.status.all()


def test_a_picture_warns_once(grid):
    with pytest.warns(UserWarning, match="1 is constant") as said:
        (0 * grid.tas[:, 0, 0]).sncusum.plot()
    plt.close("all")
    assert len(said) == 1


@pytest.mark.on_jax
def test_jax_arrays_are_read_unless_they_are_traced():
    import jax

    with pytest.warns(UserWarning, match="constant"):
        snjax.trend(jax.numpy.ones(40))
    jax.eval_shape(snjax.trend, jax.numpy.ones(40))


def test_the_command_warns_of_what_it_read_lazily(snjax_, grid):
    grid.isel(time=slice(6)).to_netcdf("short.nc")
    grid.assign(flat=0 * grid.tas).to_netcdf("some.nc")
    assert snjax_("test", "short.nc").err.count("no series could be tested") == 1
    printed = snjax_("test", "some.nc")
    assert not printed.err
    assert "gaps" not in printed.out  # land is no gap


@pytest.mark.parametrize("command", ["test", "segment"])
def test_the_summary_names_large_gaps(command, snjax_, rng):
    table = pd.DataFrame(rng.standard_normal((100, 4)), pd.RangeIndex(1900, 2000, name="year"), [*"abcd"])
    table.loc[1940:1959, "a"] = table.loc[::4, "b"] = table.loc[::20, "c"] = np.nan
    table.to_csv("gaps.csv")
    table[["c", "d"]].drop(range(1910, 1930)).to_csv("absent.csv")
    said = "left out of 2 series: b lacks 25% of its values; a has no value after 1939 and before 1960."
    assert said in snjax_(command, "gaps.csv").out
    assert "d has no value after 1909 and before 1930" in snjax_(command, "absent.csv").out
