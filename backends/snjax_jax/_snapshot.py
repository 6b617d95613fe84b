"""Notice when a caller's function computes something else than it did.

JAX knows a function by its identity. One that reads a loop's variable would run with the first value for ever.
"""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax

from snjax_jax._modes import usual_modes


@dataclass(frozen=True)
class Snapshot:
    """A function that compares by what it computes now, so that it can key a compilation.

    Attributes:
        program: Equal for equal computations.
        holds_tracers: Whether it uses a value that the caller differentiates, maps or compiles over.
    """

    program: Hashable
    holds_tracers: bool
    function: Callable[..., Any] = field(compare=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def snapshot(function: Callable[..., Any], *examples: Any) -> Snapshot:
    """That of a function, for arguments of the shapes and types of these `examples`."""
    with usual_modes():
        consts = jax.make_jaxpr(_anew(function))(*examples).consts
        holds_tracers = any(isinstance(each, jax.core.Tracer) for each in consts)
        if holds_tracers or not jax.sharding.get_abstract_mesh().empty:  # it cannot be lowered on its own
            return Snapshot(object(), holds_tracers, function)
        text = jax.jit(_anew(function)).lower(*examples).as_text()
    # The text does not say which Python function a callback calls.
    return Snapshot(object() if "callback" in text else hashlib.sha256(text.encode()).digest(), False, function)


def _anew(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*arguments)
