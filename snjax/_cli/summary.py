"""The few lines that say what was found."""

import math
import re
from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.status import Status
from snjax._io.account import writer
from snjax._labelled.analysis import Analysis
from snjax._labelled.catalogue import analysis_of
from snjax._labelled.wording import area_text, level_text, status_text

MOST_LISTED = 32
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_text(line: str) -> str:
    """Escape the control characters, by which a file's labels could erase or reorder what is printed."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), line)


def say(text: str) -> None:
    """Print the text. A name that the terminal cannot encode is escaped, so that it does not cost the result."""
    text = "\n".join(map(as_text, text.split("\n")))
    try:
        print(text)
    except UnicodeEncodeError:
        print(text.encode("ascii", "backslashreplace").decode())


def describe(name: str, result: xr.Dataset, data: xr.Dataset, under_auto: xr.Dataset | None = None) -> str:
    """A headline, and a line for each series if they are few. `under_auto` is the same result with `memory="auto"`."""
    analysis, status, dims = analysis_of(result), result.status.values, result.status.dims
    writer_of = cache(lambda dim: writer((data if dim == result.attrs["dim"] else result)[dim].values))

    def write(dim: Hashable, label: Any) -> str:
        return writer_of(dim)(label)

    faults = [f"{count:,} {status_text(code)}" for code in Status if code and (count := (status == code).sum())]
    untestable = f"{(status != Status.OK).sum():,} untestable" + (f" ({', '.join(faults)})" if faults else "")
    name += f" ({result.attrs['difference']})" if "difference" in result.attrs else ""
    name += f" (adjusted for {result.attrs['covariates']})" if "covariates" in result.attrs else ""
    lines = [
        f"{name}: {_tested(analysis, result, data)} tested, {untestable}, {_verdict(analysis, result, under_auto)}"
    ]
    lines += [] if analysis.headline else _on_area(result, analysis.picks(result))
    if status.size <= MOST_LISTED:
        places = [dict(zip(dims, index, strict=True)) for index in np.ndindex(status.shape)]
        labels = [as_text(" ".join(write(dim, result[dim].values[i]) for dim, i in at.items())) for at in places]
        width = max(map(len, labels), default=0)
        for label, row in zip(labels, map(result.isel, places), strict=True):
            text = analysis.line(row, write) if row.status == Status.OK else status_text(row.status)
            text += ", after an earlier alarm" * bool(row.status != Status.OK and row.get("state_alarm", -1) >= 0)
            lines += [f"  {f'{label:{width}}  {line}'.lstrip()}" for line in text.splitlines()]
    elif analysis.overview:
        lines += analysis.overview(result, write, data[result.attrs["dim"]].values)
    return "\n".join(lines)


def _tested(analysis: Analysis, result: xr.Dataset, data: xr.Dataset) -> str:
    """How many series were tested. Where series were analysed together, it counts their groups or regions."""
    count = int((result.status == Status.OK).sum())
    if "joint" not in result.attrs or not analysis.pools_joint:
        return f"{count:,} series"
    if analysis.regional:
        return f"{count:,} region{'s' * (count != 1)}"
    joint = {
        dim
        for name in result.attrs["joint"].split(", ")
        if name in (*data.coords, *data.dims)
        for dim in data[name].dims
    }
    return f"{count:,} group{'s' * (count != 1)} of {math.prod(data.sizes[dim] for dim in joint):,} series"


def _verdict(analysis: Analysis, result: xr.Dataset, under_auto: xr.Dataset | None) -> str:
    if analysis.headline:
        return analysis.headline(result)
    count = int(analysis.picks(result).sum())
    verdict = f"{count:,} {analysis.finding} {level_text(result, name_joint=not analysis.pools_joint)}"
    if "n_changes" in result.attrs:
        verdict = f"{(fitted := result.attrs['n_changes'])} change{'s' * (fitted != 1)} fitted to each, {verdict}"
    if under_auto is not None and ((count_under_auto := int(analysis.picks(under_auto).sum())) or count):
        verdict += f"; {count_under_auto:,} with --memory auto, which allows for noise that wanders"
    return verdict


def _on_area(result: xr.Dataset, picked: xr.DataArray) -> list[str]:
    """The line on the area of the cells that have a finding, if there are any and they belong to a grid."""
    count, area = int(picked.sum()), area_text(result, picked)
    subject = "That one covers" if count == 1 else f"Those {count:,} cover"
    return [f"{subject} {area}."] if count and area else []
