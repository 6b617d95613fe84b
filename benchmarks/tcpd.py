"""`segment` on the Turing Change Point Dataset (van den Burg and Williams, 2020): python benchmarks/tcpd.py DATA"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import ruptures

import snjax
from report import data_folder, publish
from snjax.backend import Array

MARGIN = 5


def matched(true: set[int], found: set[int]) -> int:
    """How many true changes have a found one within the margin. Each found one is used once."""
    free = set(found)
    for change in sorted(true):
        if near := [other for other in free if abs(other - change) <= MARGIN]:
            free.remove(min(near, key=lambda other: (abs(other - change), other)))
    return len(found) - len(free)


def f1(annotations: Iterable[list[int]], changes: Iterable[int]) -> float:
    """Precision against all the annotators' changes, recall averaged over them. Position 0 is always a change."""
    marks, found = [{0, *each} for each in annotations], {0, *changes}
    precision = matched(set().union(*marks), found) / len(found)
    recall = float(np.mean([matched(each, found) / len(each) for each in marks]))
    return 2 * precision * recall / (precision + recall)


def with_bic(search: type, noise: Callable[[Array], float]) -> Callable[[Array], list[int]]:
    """A search of ruptures at a penalty of 2 log n noise variances, for a position and a mean."""

    def changes(x: Array) -> list[int]:
        place = np.flatnonzero(~np.isnan(x))
        found = search(model="l2", min_size=2, jump=1).fit_predict(
            x[place], pen=2 * np.log(len(place)) * noise(x[place])
        )
        return [int(place[k]) for k in found[:-1]]

    return changes


def from_moves(x: Array) -> float:
    return float(np.var(np.diff(x)) / 2)


METHODS: dict[str, Callable[[Array], list[int]]] = {
    "`segment`, auto": lambda x: [k for k in snjax.segment(x, memory="auto").changes.tolist() if k >= 0],
    "`segment`, short": lambda x: [k for k in snjax.segment(x).changes.tolist() if k >= 0],
    "no change": lambda x: [],
    "PELT": with_bic(ruptures.Pelt, np.var),
    "Binseg": with_bic(ruptures.Binseg, np.var),
    "PELT, variance from differences": with_bic(ruptures.Pelt, from_moves),
    "Binseg, variance from differences": with_bic(ruptures.Binseg, from_moves),
}


def scores(folder: Path) -> pd.DataFrame:
    """A row for each series of one dimension, and a column for each of the `METHODS`."""
    rows = {}
    for name, marks in json.loads((folder / "annotations.json").read_text()).items():
        if (path := folder / f"{name}.json").exists() and (data := json.loads(path.read_text()))["n_dim"] == 1:
            x = np.array(data["series"][0]["raw"], float)
            rows[name] = {method: f1(marks.values(), find(x)) for method, find in METHODS.items()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    folder = data_folder(__doc__)
    first, held_out = tables = [scores(place / "tcpd") for place in (folder, folder / "held-out")]
    print(pd.concat(tables).round(3).to_string())
    publish(
        "scores",
        ["Method", f"Mean F1 on {len(first)} series", f"On {len(held_out)} held-out series"],
        ([method, *(f"{table[method].mean():.3f}" for table in tables)] for method in METHODS),
    )
