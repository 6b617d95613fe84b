"""Draw docs/img/power.png from the CSV of `snjax reproduce all -o CSV`: python scripts/power_curves.py CSV"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from snjax._cli.reproduce import published

LINES = {
    "calibrated": ("snjax's default", "#D55E00", "o"),
    "constant_mean": ("the paper's test", "#0072B2", "s"),
    "LRV": ("CUSUM/LRV", "#009E73", "^"),
}
PANELS = {"local_abrupt": ("a step", published.ABRUPT), "local_bump": ("a smooth bump", published.BUMP)}

if __name__ == "__main__":
    ours = pd.read_csv(sys.argv[1])
    figure = Figure((9, 3.6), layout="constrained")
    for ax, (table, (shape, theirs)) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
        rows = ours[(ours.table == table) & ours.height.between(0, 8)]
        for column, (label, colour, marker) in LINES.items():
            ax.plot(rows.height, rows[column], color=colour, marker=marker, markersize=3, label=label)
            if column in published.COLUMNS:
                rates = [theirs[height][published.COLUMNS.index(column)] for height in rows.height]
                ax.plot(rows.height, rates, marker, color=colour, markersize=8, fillstyle="none")
        ax.axhline(5, color="0.3", linestyle=":")
        ax.set_xscale("symlog", linthresh=1 / 32, linscale=0.3)
        ax.set_xticks([0, 1 / 16, 1 / 4, 1, 4], ["0", "1/16", "1/4", "1", "4"])
        ax.set(xlabel=f"height of {shape}", ylabel="rejected [%]", xlim=(-0.01, 10))
        ax.minorticks_off()
    ax.legend(title="lines: ours; open marks: published", fontsize="small", title_fontsize="small")
    figure.savefig(Path(__file__).parents[1] / "docs" / "img" / "power.png", dpi=110)
