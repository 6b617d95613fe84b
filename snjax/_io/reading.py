"""The user's choices for reading files, the readers' notes on how they understood them, and limits on size."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from snjax._core.warn import warn

MOST_LOADED = 2**28
"""The most bytes that are loaded into memory. Larger data is streamed through dask."""

MOST_UNPACKED = 2**28
"""The most bytes that a compressed file may unpack to."""

MOST_CELLS = 2**26
"""The most cells that a table may have, including the empty ones."""

MOST_REPEATED = 0.25
"""The largest share of repeated dates in one series. Up to it they count as mistakes, and get only a warning."""


@dataclass(frozen=True)
class Reading:
    """The keywords of `snjax.read`, and the notes that the readers collect for the attribute `read_as`."""

    var: Sequence[str] = ()
    dim: Hashable | None = None
    series: Sequence[str] = ()
    part: str | None = None
    monthly: bool = False
    missing: Sequence[str | float] = ()
    not_missing: Sequence[str | float] = ()
    decimal: str | None = None
    date_format: str | None = None
    picks: Sequence[str] = ()
    event: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def guess(self, text: str) -> None:
        """Note a guess that could be wrong, and warn of it."""
        if text not in self.notes:
            warn(text)
        self.note(text)

    def pick(self, kind: str, names: Sequence[str], likely: Sequence[str]) -> str:
        """The sheet, group or packed file that the user named, or the only one that is likely to hold data."""
        if self.part is not None:
            if self.part not in names:
                raise ValueError(f"it has no {kind} {self.part!r}; --part takes one of: {_choices(names)}")
            likely = [self.part]
        if not names:
            raise ValueError("it is empty")
        if len(likely := likely or names) > 1:
            several = re.sub(r"^\w+", r"\g<0>s", kind)
            raise ValueError(f"it has several {several}: choose one with --part, from {_choices(likely)}")
        if len(names) > 1:
            self.note(f"{kind} {likely[0]!r} of {len(names)} (--part chooses another)")
        return likely[0]


def _choices(names: Sequence[str]) -> str:
    """List the names, in quotation marks if a comma or a blank within them would hide where each ends."""
    return listing(map(repr, names) if re.search("[, ]", "".join(names)) else names, 30)


def listing(names: Iterable[object], most: int = 6) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def numbers_among(codes: Iterable[str | float]) -> list[float]:
    found = []
    for code in codes:
        try:
            found.append(float(str(code).replace(",", ".")))
        except ValueError:
            continue
    return found


def limit_bytes(size: int) -> None:
    if size > MOST_UNPACKED:
        raise ValueError(f"it is too large: it unpacks to more than {MOST_UNPACKED >> 20} MB. Unpack or split it first")


def limit_cells(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"it is too large for a table, with {rows:,} by {columns:,} cells: split it, or save it as netCDF or zarr"
        )
