import numpy as np
import pandas as pd
import pytest
import xarray as xr

from snjax._cli.reproduce import published, tables
from support import reference

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def quick_tests(monkeypatch):
    """The fast comparator stands in for the slow ones: they have tests of their own."""
    for name in ("R1", "R2", "SN", "BT"):
        monkeypatch.setitem(tables.TESTS, name, tables.TESTS["LRV"])


@pytest.mark.parametrize("column", ["LRV", "zero_mean", "constant_mean"])
@pytest.mark.full
def test_the_mu_table_is_reproduced(column):
    rows = tables.rates("mu", 1000)
    ours = np.array([row.measure({column: tables.TESTS[column]})[0] for row in rows])
    theirs = np.array([row.published[published.COLUMNS.index(column)] for row in rows])
    error = np.sqrt((ours * (100 - ours) + theirs * (100 - theirs)) / 1000)
    assert (abs(ours - theirs) > 3 * error + 1).sum() <= (0 if column == "constant_mean" else 2)


def test_the_published_figures_are_the_papers():
    rows = [row for name in tables.RATE_TABLES for row in tables.rates(name, 1)]
    expected = pd.read_csv(reference("paper/rejection_rates.csv"))
    np.testing.assert_array_equal([row.published for row in rows], expected[list(published.COLUMNS)])
    np.testing.assert_array_equal([row.labels["n"] for row in rows], expected.n)


def test_a_table_is_printed_and_written(snjax_, quick_tests):
    assert "(76.9)" in snjax_("reproduce", "local_abrupt", "--reps", 50, "-o", "out.csv").out
    table = pd.read_csv("out.csv")
    assert ",".join(table) == "table,n,errors,sigma,mean,height,R1,R2,SN,BT,LRV,zero_mean,constant_mean,calibrated"
    assert table.calibrated[table.height == 32].item() == 100


def test_timing(snjax_, quick_tests):
    assert "(5.6)" in snjax_("reproduce", "timing", "--reps", 50).out


def test_stations(snjax_, quick_tests, rng):
    time = xr.date_range("1900", "2000", freq="10D")
    warm_julys = rng.standard_normal((1, len(time))) + 5 * ((time.month == 7) & (time.year > 1950))
    xr.DataArray(warm_julys, {"station": ["Gayndah"], "time": time}, name="tmin").to_netcdf("in.nc")
    assert "(0.003)" in snjax_("reproduce", "stations", "in.nc", "-o", "out.csv").out
    assert (pd.read_csv("out.csv").calibrated < 1e-3).all()
    assert "FILE" in snjax_("reproduce", "stations", status=2).err
