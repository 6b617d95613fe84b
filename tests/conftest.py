import gc
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import jax
import matplotlib
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

from snjax._cli.main import main
from support import step

matplotlib.use("agg")


def pytest_addoption(parser):
    parser.addoption(
        "--full",
        action="store_true",
        help="also run the tests marked full, with XLA as users have it, more examples, and no skips for extras",
    )


def pytest_configure(config):
    full = config.getoption("full")
    seeded = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("seeded", max_examples=60 if full else 12, **seeded)
    settings.load_profile("seeded")
    config.addinivalue_line("markers", "full: takes too long for the quick run, so runs only with --full")
    config.addinivalue_line("markers", "compiled: checks what XLA makes of the statistics, so is worth a second run")
    config.addinivalue_line("markers", "extra(module): needs a package that snjax[dev] does not bring")
    config.addinivalue_line("markers", "once: needs JAX itself, or does not depend on the backend, so runs on one")
    config.addinivalue_line("markers", "on_numpy: is about labels, or counts answers on which the backends agree")
    if not hasattr(config, "workerinput"):
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="snjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        # A flag that XLA does not know ends the process, so it is tried in another one first.
        flags = {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"}
        trial = [sys.executable, "-c", "import jax; jax.devices()"]
        if not full and not subprocess.run(trial, env=os.environ | flags, capture_output=True).returncode:
            os.environ |= flags
    # The tests spend most of their time compiling. So it is done once for all the processes of a run and,
    # but for --full, with few of XLA's optimizations.
    for name, value in {
        "jax_disable_most_optimizations": not full,
        "jax_traceback_in_locations_limit": 0,
        "jax_persistent_cache_min_compile_time_secs": 0.1,
        "jax_compilation_cache_dir": os.environ["JAX_COMPILATION_CACHE_DIR"],
    }.items():
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin
    gc.set_threshold(100_000)  # tracing makes millions of objects, which the collector would keep going through


def pytest_collection_modifyitems(config, items):
    if not config.getoption("full"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]


def pytest_runtest_setup(item):
    for needed in item.iter_markers("extra"):
        (importlib.import_module if item.config.getoption("full") else pytest.importorskip)(*needed.args)


def pytest_generate_tests(metafunc):
    marked = metafunc.definition.get_closest_marker
    names = ["jax"] if marked("once") else ["numpy"] if marked("on_numpy") else ["jax", "numpy"]
    metafunc.parametrize("backend", names, indirect=True)


@pytest.fixture(autouse=True)
def backend(request, monkeypatch):
    """Every test runs on every backend."""
    monkeypatch.setenv("SNJAX_BACKEND", request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(2025)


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
