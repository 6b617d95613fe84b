from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from snjax._cli.main import main
from support import step


@pytest.fixture
def snjax_(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args, status=0):
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert err.count("\n") == 1, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def grid(rng):
    """Six cells: one is land, and two change in 1960."""
    values = 280 + rng.standard_normal((100, 2, 3)) / 4 + np.multiply.outer(step(100, 60), [[0, 3, 0], [3, 0, np.nan]])
    time = xr.date_range("1900", periods=100, freq="YS", calendar="noleap", use_cftime=True)
    coords = {"time": time, "lat": [10.0, 20.0], "lon": [0.0, 5.0, 10.0]}
    return xr.Dataset({"tas": (("time", "lat", "lon"), values, {"units": "K"})}, coords)
