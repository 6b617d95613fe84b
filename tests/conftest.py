import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "once: needs JAX itself, or no backend at all, so it is not run on each")


def pytest_generate_tests(metafunc):
    names = ["jax"] if metafunc.definition.get_closest_marker("once") else ["jax", "numpy"]
    metafunc.parametrize("backend", names, indirect=True)


@pytest.fixture(autouse=True)
def backend(request, monkeypatch):
    """Every test runs on every backend."""
    monkeypatch.setenv("SNJAX_BACKEND", request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(2025)


SIMULATING = ("scorecard", "joint", "calibrated", "features", "locate", "reproduce", "comparators")


@pytest.fixture(autouse=True)
def quick_compilation(request, monkeypatch):
    """Most tests spend their time compiling. Those that simulate run the optimized code, as users do."""
    quick = request.path.stem.removeprefix("test_") not in SIMULATING
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(quick))
    jax.config.update("jax_disable_most_optimizations", quick)
