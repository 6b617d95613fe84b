"""Names for the values that pass between the layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A NumPy, JAX or dask array, or one of a third party's backend."""

Fields: TypeAlias = dict[str, Array]
"""Named results. Their last axes count the series."""

Kernel: TypeAlias = Callable[..., Fields]
"""A pure function `(backend, *arrays) -> fields`. It is hashable by value, so it can key a compilation."""
