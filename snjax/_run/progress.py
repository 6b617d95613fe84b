"""A progress bar on stderr, for long work."""

import sys
import time
from typing import Self

WIDTH = 30


class Progress:
    """Shown if `show` is true; if it is None, after a second, and only at a terminal or in a notebook."""

    def __init__(self, total: int, label: str, show: bool | None = None) -> None:
        self.total, self._label, self._done = total, label, 0
        self._show = sys.stderr.isatty() or "ipykernel" in sys.modules if show is None else show
        self._start = time.monotonic()
        self._due = self._start + (0 if show else 1)
        self._line = ""

    def __enter__(self) -> Self:
        return self

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._show and (now >= self._due or (self._line and self._done == self.total)):
            share = self._done / self.total
            left = (now - self._start) * (1 / share - 1)
            self._line = f"{self._label} [{'#' * int(WIDTH * share):{WIDTH}}] {share:4.0%}, {left:.0f} s left  "
            print(f"\r{self._line}", end="", file=sys.stderr, flush=True)
            self._due = now + 0.2

    def __exit__(self, *_: object) -> None:
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", file=sys.stderr, flush=True)
