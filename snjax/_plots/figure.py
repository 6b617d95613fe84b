"""A picture file, for the command line."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._core.extras import require
from snjax._labelled.catalogue import MONITOR, analysis_of
from snjax._labelled.members import whole_dimension
from snjax._labelled.wording import label_in_words
from snjax._plots.common import plain, settle
from snjax._plots.plot import plot

PICTURE_FORMATS = (".png", ".pdf", ".svg")


def write_picture(
    path: Path,
    data: xr.Dataset,
    results: Sequence[Mapping[Hashable, xr.Dataset]],
    dim: Hashable,
    show: str | None,
    options: dict[str, Any],
) -> None:
    """Draw the variables one below the other. No window opens, and pyplot is left alone."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    rows = figure.add_gridspec(len(data), 1)
    heights: list[float] = []
    # A pooled result has nothing to draw for each series, so the series are then analysed again, each by itself.
    # A region is drawn as one series, if the picture is that of its own analysis.
    analysis = analysis_of(next(iter(results[0].values())))
    region = options.get("joint", []) if (analysis.regional or analysis is MONITOR) and show == analysis.picture else []
    pooled = "joint" in options and analysis.pools_joint and not region
    separately = {name: value for name, value in options.items() if region or name not in ("joint", "weights")}

    def new_axes(size: tuple[float, float]) -> Any:
        heights.append(size[1])
        figure.set_size_inches(size[0], sum(heights))
        return figure.add_subplot(rows[len(heights) - 1])

    for name, variable in data.items():
        along = (dim, options.get("replicates"), *(whole_dimension(variable, each, "joint") for each in region))
        beyond_a_map = [other for other in variable.dims if other not in along and variable.sizes[other] > 1][:-2]
        first = dict.fromkeys(beyond_a_map, 0)
        known = [each[name].isel(first) for each in results if name in each and not pooled]
        if "control" in options:
            separately["control"] = _control_at(options["control"], variable, first)
        ax = plot(variable.isel(first), dim, show, new_axes, separately, known)
        picked = (f"\n{other} = {label_in_words(variable[other].values[0])}" for other in beyond_a_map)
        ax.title.set_text(ax.get_title() + plain("".join(picked)))
    rows.set_height_ratios(heights)
    settle(figure)
    figure.savefig(path, dpi=130)


def _control_at(control: xr.Dataset, data: xr.DataArray, positions: Mapping[Hashable, int]) -> xr.Dataset:
    """The control for the data at these positions. Where both have labels, those will match it."""
    unlabelled = {dim: at for dim, at in positions.items() if dim not in control.indexes or dim not in data.indexes}
    return control.isel(unlabelled, missing_dims="ignore")
