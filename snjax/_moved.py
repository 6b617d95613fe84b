"""A pickle names the module of each class. These are the names that released pickles hold, and where they lead."""

import importlib
import sys

_MOVED = {
    "_results": "_api.results",
    "_status": "_core.status",
    "_labelled.accessor": "_accessor",
    "_stats.features": "_stats.preprocessing.features",
    "_stats.reading": "_stats.preprocessing",
    "_stats.reading.features": "_stats.preprocessing.features",
    "_stats.limit_laws": "_stats.published.limit_laws",
    "_stats.paper": "_stats.published.paper",
    "_stats.comparators": "_stats.published.comparators",
    "_stats.comparators.bootstrap": "_stats.published.comparators.bootstrap",
    "_stats.comparators.gaussian": "_stats.published.comparators.gaussian",
}

sys.modules.update({f"snjax.{old}": importlib.import_module(f"snjax.{new}") for old, new in _MOVED.items()})
