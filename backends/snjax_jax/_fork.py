"""JAX's threads do not survive `fork`: a child that used them would hang."""

import multiprocessing
import os
import sys

_users: set[int] = set()  # a forked child inherits its parent's entry


def refuse_if_forked() -> None:
    if _users - {os.getpid()} or _inherited_jax():
        raise RuntimeError(
            "this process was forked after JAX had started; start workers with "
            'multiprocessing.get_context("spawn") to use JAX in them'
        )
    _users.add(os.getpid())


def _inherited_jax() -> bool:
    """Whether this is a forked `multiprocessing` worker in which JAX was running before snjax came to it."""
    forked = (
        multiprocessing.parent_process() is not None
        and (getattr(multiprocessing.current_process(), "_start_method", None) or multiprocessing.get_start_method())
        == "fork"
    )
    started = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    return forked and bool(started) and not _users
