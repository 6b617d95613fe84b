"""Optional dependencies."""

import importlib
from typing import Any


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of snjax brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs {module.partition('.')[0]}, which comes with the extra snjax[{extra}]: "
            f'run pip install ".[{extra}]" in the snjax folder'
        ) from error
