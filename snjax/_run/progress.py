"""A progress bar on stderr, for long work."""

import sys
from collections.abc import Iterable
from typing import TypeVar

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], total: int, label: str, show: bool | None = None) -> Iterable[_Item]:
    """The items, with a bar if `show` is true. For None it comes after a second, at a terminal or in a notebook."""
    from tqdm import tqdm

    shown = sys.stderr.isatty() or "ipykernel" in sys.modules if show is None else show
    return tqdm(items, desc=label, total=total, disable=not shown, delay=0 if show else 1, leave=bool(show))
