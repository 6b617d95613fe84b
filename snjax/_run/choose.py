"""Find a backend among the installed plugins."""

import os
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoints, PackageNotFoundError, distribution, entry_points
from typing import TypeAlias

from snjax._core.warn import warn
from snjax._run.backend import Backend

GROUP = "snjax.backends"
BackendChoice: TypeAlias = str | Backend | None


def choose(backend: BackendChoice = None) -> Backend:
    """The backend asked for, or else the one in `SNJAX_BACKEND`, or else JAX, or else NumPy."""
    if isinstance(backend, Backend):
        return backend
    name = backend or os.environ.get("SNJAX_BACKEND")
    return _load(name, os.getpid()) if name else _default(os.getpid())


def is_named(backend: BackendChoice) -> bool:
    """Whether the caller has chosen a backend, in the call or in the environment."""
    return bool(backend or os.environ.get("SNJAX_BACKEND"))


def _plugins(name: str) -> EntryPoints:
    """snjax's own come first, since a search of every package takes longer than a small test."""
    with suppress(PackageNotFoundError):
        if name in (own := distribution("snjax").entry_points.select(group=GROUP)).names:
            return own
    return entry_points(group=GROUP)


@cache
def _load(name: str, process: int) -> Backend:
    """One instance for each process, so that a backend can refuse to start in a forked one."""
    plugins = _plugins(name)
    if name not in plugins.names:
        installed = ", ".join(sorted(plugins.names)) or "none; install snjax with pip to register its own"
        raise ValueError(f"there is no backend {name!r} (from backend= or SNJAX_BACKEND). Installed: {installed}")
    backend: Backend = plugins[name].load()()
    return backend


@cache
def _default(process: int) -> Backend:
    try:
        return _load("jax", process)
    except (ImportError, RuntimeError) as error:
        warn(f"JAX cannot be used ({error}), so snjax runs on its slower NumPy backend, without gradients")
        return _load("numpy", process)
