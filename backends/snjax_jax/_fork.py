"""JAX's threads do not survive `fork`: a child that used them would hang."""

import multiprocessing
import os
import sys
from pathlib import Path

_users: set[int] = set()  # a forked child inherits its parent's entry


def refuse_if_forked() -> None:
    if _users - {os.getpid()} or _inherited_jax():
        raise RuntimeError(
            "this process was forked after JAX had started; start workers with "
            'multiprocessing.get_context("spawn") to use JAX in them'
        )


def note_start() -> None:
    _users.add(os.getpid())


def _inherited_jax() -> bool:
    """Whether this is a forked `multiprocessing` worker in which JAX has started, but has no threads."""
    forked = (
        multiprocessing.parent_process() is not None
        and (getattr(multiprocessing.current_process(), "_start_method", None) or multiprocessing.get_start_method())
        == "fork"
    )
    started = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    return forked and bool(started) and not _users and not _has_threads()


def _has_threads() -> bool:
    """XLA names its threads. Where the system does not list them, there are taken to be none."""
    try:
        return any("XLA" in name.read_text() for name in Path("/proc/self/task").glob("*/comm"))
    except OSError:
        return False
