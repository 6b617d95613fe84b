"""Which tests a run takes, on which backend, and the fixtures that all folders share.

Compiling takes a hundred times as long as most tests do on NumPy. A plain run therefore leaves out the cases on JAX,
except those of `backends/test_agreement.py`. `--jax` adds them, and `--full` adds everything.
"""

import gc
import importlib
import os
import re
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

MARKERS = [
    "on_numpy: runs on NumPy alone, because it does not depend on the backend or counts answers on which both agree",
    "on_jax: runs on JAX, and so only with --jax or --full. A test with neither marker has a case for each backend",
    "compiled: checks what XLA makes of the statistics, so CI runs its case on JAX with XLA's optimizations",
    "full: takes long, and so runs only with --full",
    "extra(module): needs a package that snjax[dev] does not bring",
]

USES_JAX = re.compile(r"\b(jax|simulate)\b")
"""An example in a docstring or in the manual that has one of these words counts as marked `on_jax`."""


def pytest_addoption(parser):
    parser.addoption("--jax", action="store_true", help="also run the cases on JAX, with few of XLA's optimizations")
    parser.addoption(
        "--full",
        action="store_true",
        help="run every test on its backends, with XLA as users have it, more examples, and no skips for extras",
    )


def pytest_configure(config):
    full = config.getoption("full")
    seeded = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("seeded", max_examples=60 if full else 12, **seeded)
    settings.load_profile("seeded")
    for marker in MARKERS:
        config.addinivalue_line("markers", marker)
    # Many tests ask for the status of a lone series that cannot be tested. `api/test_untested.py` checks the warning.
    config.addinivalue_line("filterwarnings", "ignore:no series could be tested")
    if not hasattr(config, "workerinput"):
        share_compilations(config)
        if not full:
            compile_quickly()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The idle threads of the workers would spin.
    gc.set_threshold(100_000)  # Tracing makes millions of objects, which the collector would keep going through.


def configure_jax(**options):
    """Set JAX's options in this process, and in the workers and other interpreters that it starts."""
    for name, value in options.items():
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)


def share_compilations(config):
    """Give all processes one cache. It lasts for this run, unless JAX_COMPILATION_CACHE_DIR names a folder for it."""
    if not (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
        folder = tempfile.mkdtemp(prefix="snjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    configure_jax(
        jax_compilation_cache_dir=folder,
        jax_persistent_cache_min_compile_time_secs=0.1,
        jax_traceback_in_locations_limit=0,
    )


def compile_quickly():
    """Switch off most of XLA's optimizations, which cost more time than they save on the tests' small arrays."""
    configure_jax(jax_disable_most_optimizations=True)
    # A flag that XLA does not know ends the process, so it is tried in another one first.
    flags = {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"}
    trial = [sys.executable, "-c", "import jax; jax.devices()"]
    if not subprocess.run(trial, env=os.environ | flags, capture_output=True).returncode:
        os.environ |= flags


def pytest_collection_modifyitems(config, items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and any(USES_JAX.search(each.source) for each in item.dtest.examples):
            item.add_marker(pytest.mark.on_jax)
    if config.getoption("full"):
        # The manual's notebooks take minutes. If they came last, the other workers would idle meanwhile.
        items.sort(key=lambda item: item.path.name != "test_manual.py")
        return
    left_out = {"full"} if config.getoption("jax") else {"full", "on_jax"}
    deselected = {item for item in items if left_out & {marker.name for marker in item.iter_markers()}}
    config.hook.pytest_deselected(items=list(deselected))
    items[:] = [item for item in items if item not in deselected]


def pytest_runtest_setup(item):
    for needed in item.iter_markers("extra"):
        (importlib.import_module if item.config.getoption("full") else pytest.importorskip)(*needed.args)


def pytest_generate_tests(metafunc):
    """A test runs on both backends, unless it or its file is marked for one. Where both are marked, JAX is taken."""
    marked = metafunc.definition.get_closest_marker
    if marked("on_jax"):
        backends = ["jax"]
    elif marked("on_numpy"):
        backends = ["numpy"]
    else:
        backends = [pytest.param("jax", marks=pytest.mark.on_jax), "numpy"]
    metafunc.parametrize("backend", backends, indirect=True)


@pytest.fixture(autouse=True)
def backend(request, monkeypatch):
    """The name of the backend that every call takes, unless it names another."""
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
