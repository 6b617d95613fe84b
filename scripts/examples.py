"""Run the manual's examples on real data, and write their pictures and sentences: python scripts/examples.py DATA"""

import contextlib
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]

FOLDERS = {
    "README.md": None,
    "docs/how-to/trends.md": "climate",
    "docs/how-to/maps.md": "climate",
    "docs/how-to/evoked.md": "eeg",
    "docs/how-to/monitor.md": ".",
}
"""The pages with such examples, and the part of the data in which they run. The README's needs none."""

EXAMPLE = re.compile(r"```python\n(?P<code>[^`]*)```\n\n(> (?P<sentence>.*)\n\n)?!\[.*\]\((?P<picture>.*)\)")


def run(page: str, folder: Path) -> Iterator[tuple[re.Match[str], str | None]]:
    """Each example of the page, and the `sentence` that it makes. Its picture is then pyplot's current one."""
    names: dict[str, Any] = {}
    for example in EXAMPLE.finditer((ROOT / page).read_text("utf-8")):
        with contextlib.chdir(folder):
            exec(example["code"], names)
        yield example, names.get("sentence")
        plt.close("all")


if __name__ == "__main__":
    for page, part in FOLDERS.items():
        path = ROOT / page
        with tempfile.TemporaryDirectory() as empty:
            for example, sentence in run(page, Path(sys.argv[1], part) if part else Path(empty)):
                plt.savefig(path.parent / example["picture"], dpi=100, bbox_inches="tight")
                if sentence:
                    path.write_text(path.read_text("utf-8").replace(example["sentence"], sentence), "utf-8")
