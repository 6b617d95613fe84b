"""Data and assertions that several test files use."""

import os
import subprocess
import sys
from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy.signal import lfilter

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("SNJAX_REFERENCE", ROOT.parent / "shared"))


def reference(name):
    """A file of real data or published figures, which are not part of the repository."""
    if not (REFERENCE / name).exists():
        pytest.skip(f"{name} is not at hand: set SNJAX_REFERENCE to a folder that holds it")
    return REFERENCE / name


def sample(name):
    return xr.load_dataset(Path(iris_sample_data.path) / name)


def autoregressive(rng, coefficient, shape):
    *batch, n = shape
    noise = lfilter([1], [1, -coefficient], rng.standard_normal((*batch, n + 200)))[..., 200:]
    return noise * np.sqrt(1 - coefficient**2)


def step(n, at, height=1.0):
    return height * (np.arange(n) >= at)


def assert_same(a, b, atol=1e-3):
    """Two results agree, to rounding."""
    a, b = (dict(each.data_vars) if isinstance(each, xr.Dataset) else each._fields() for each in (a, b))
    assert a.keys() == b.keys()
    for name in a:
        left, right = np.asarray(a[name]), np.asarray(b[name])
        if left.dtype.kind == "f":
            np.testing.assert_allclose(left, right, rtol=2e-3, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(left, right, err_msg=name)


class NoCompute(Callback):
    def _start(self, graph):
        raise AssertionError("a dask array was computed early")


def python(code, devices=1, **env):
    """Run code in a new interpreter with this many CPU devices, and return what it printed."""
    env["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count={devices}"
    environment = {name: value for name, value in os.environ.items() if name != "SNJAX_BACKEND"} | env
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def unitless(result):
    """The result with zeros for what is in the data's units."""
    return type(result)(
        **{
            name: 0 if name in ("before", "after", "shift", "shift_lower", "shift_upper", "change") else value
            for name, value in result._fields().items()
        }
    )


def write_edf(name, values, labels, records):
    def fields(width, *texts):
        return "".join(f"{text:<{width}}" for text in texts)

    n = len(labels)
    head = fields(8, 0) + fields(80, "X", "X") + fields(8, "01.02.20", "10.00.00", 256 * (n + 1)) + fields(44, "")
    head += fields(8, records, 1) + fields(4, n) + fields(16, *labels)
    for width, text in [(80, ""), (8, "uV"), *[(8, -32768), (8, 32767)] * 2, (80, ""), (8, 100), (32, "")]:
        head += fields(width, *[text] * n)
    Path(name).write_bytes(head.encode("latin-1") + values.reshape(n, -1, 100).swapaxes(0, 1).astype("<i2").tobytes())
