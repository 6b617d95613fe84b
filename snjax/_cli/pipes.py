"""Let a command finish its work when the reader of its output stops early, as `head` does."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO


class _Stream:
    """A text stream that discards what is written to it once its pipe has been closed by the reader."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding_if_broken():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding_if_broken():
            self._stream.flush()

    @contextlib.contextmanager
    def _discarding_if_broken(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # The stream keeps its unwritten text, and Python flushes it again at exit. That must not fail either.
            null = os.open(os.devnull, os.O_WRONLY)
            os.dup2(null, self._stream.fileno())
            os.close(null)


@contextlib.contextmanager
def ignoring_closed_pipes() -> Iterator[None]:
    """Within this context, printing to standard output or standard error does not fail on a closed pipe."""
    streams: list[Any] = [None if each is None else _Stream(each) for each in (sys.stdout, sys.stderr)]
    with contextlib.redirect_stdout(streams[0]), contextlib.redirect_stderr(streams[1]):
        try:
            yield
        finally:
            for stream in filter(None, streams):
                stream.flush()
