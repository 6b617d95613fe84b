"""The few lines that say what was found."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.results import ALONG_TIME
from snjax._cli.shapes import shape_counts
from snjax._core.status import Status
from snjax._io.account import writer
from snjax._labelled.describe import finding, level_text, shape_text, slope_text, slope_units, status_text
from snjax._labelled.positions import label_name

MOST_LISTED = 32
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_text(line: str) -> str:
    """With escapes for the control characters, by which a file's labels could erase or reorder what is printed."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), line)


def say(text: str) -> None:
    """Print. A name that the terminal cannot encode must not cost the result."""
    text = "\n".join(map(as_text, text.split("\n")))
    try:
        print(text)
    except UnicodeEncodeError:
        print(text.encode("ascii", "backslashreplace").decode())


def describe(name: str, result: xr.Dataset, data: xr.Dataset, under_auto: xr.Dataset | None = None) -> str:
    """`under_auto` is the same result with `memory="auto"`."""
    status, dims = result.status.values, result.status.dims
    faults = [f"{count:,} {status_text(code)}" for code in Status if code and (count := (status == code).sum())]
    untestable = f"{(status != Status.OK).sum():,} untestable" + (f" ({', '.join(faults)})" if faults else "")
    name += f" ({result.attrs['difference']})" if "difference" in result.attrs else ""
    name += f" (adjusted for {result.attrs['covariates']})" if "covariates" in result.attrs else ""
    result = result.drop_vars(ALONG_TIME) if "onset" in result else result
    lines = [f"{name}: {_tested(result)} tested, {untestable}, {_verdict(result, under_auto)}"]
    if status.size <= MOST_LISTED:
        rows = [result.isel(dict(zip(dims, index, strict=True))) for index in np.ndindex(status.shape)]
        labels = [
            as_text(
                " ".join(writer(result[dim].values)(result[dim].values[i]) for dim, i in zip(dims, index, strict=True))
            )
            for index in np.ndindex(status.shape)
        ]
        write = writer(data[result.dim].values)
        width = max(map(len, labels), default=0)
        lines += [
            f"  {f'{label:{width}}  {line}'.lstrip()}"
            for label, row in zip(labels, rows, strict=True)
            for line in _finding(row, write).splitlines()
        ]
    elif "detectable" in result and (status == Status.OK).any():
        low, middle, high = np.nanquantile(result.slope, [0.05, 0.5, 0.95])
        lines += [f"The median slope is {middle:+.3g} {slope_units(result)}; 90% lie from {low:+.3g} to {high:+.3g}."]
    elif "onset" in result and result.reject.any():
        labels, write = data[result.dim].values, writer(data[result.dim].values)
        starts, ends = (np.sort(labels[result[field].values[result.reject.values]]) for field in ("onset", "latest"))
        lines += [
            f"The median onset is at {write(starts[len(starts) // 2])}, and the earliest at {write(starts[0])}. "
            f"The first significant time is {write(ends[0])}."
        ]
    return "\n".join(lines)


def _tested(result: xr.Dataset) -> str:
    count = int((result.status == Status.OK).sum())
    if "joint" not in result.attrs or "shift" not in result:
        return f"{count:,} series"
    size = math.prod(size for dim, size in result["shift"].sizes.items() if dim not in (*result.status.dims, "change"))
    return f"{count:,} group{'s' * (count != 1)} of {size:,} series"


def _verdict(result: xr.Dataset, under_auto: xr.Dataset | None) -> str:
    if "best" in result:
        return f"{shape_counts(result.best.values) or 'no shape'} (snjax test says whether anything changed)"
    if "index" in result:
        return "each with its best step (snjax test says whether it is real)"
    changed = _changed(result)
    verdict = f"{int(changed.sum()):,} {finding(result)} {level_text(result)}"
    if under_auto is None or not (changed | _changed(under_auto)).any():
        return verdict
    return f"{verdict}; {int(_changed(under_auto).sum()):,} with --memory auto, which allows for noise that wanders"


def _changed(result: xr.Dataset) -> xr.DataArray:
    return result.reject if "reject" in result else result.n_changes > 0


def _finding(row: xr.Dataset, write: Callable[[Any], str]) -> str:
    if row.status != Status.OK:
        return status_text(row.status)

    def when(field: str) -> list[str]:
        labels = row.get(label_name(field, row.dim, ["step"] * ("best" in row)), row[field])
        return [write(label) for label in labels.values[row[field].values >= 0]]

    if "changes" in row:
        return "\n".join(_each_change(row, *map(when, ("changes", "lower", "upper"))))
    if "pvalue" in row:
        found = f"{slope_text(row)}, " if "slope" in row else ""
        if "onset" in row and row.reject:
            found = f"onset at {when('onset')[0]}, by {when('latest')[0]} at the latest, "
        found += f"p = {float(row.get('pvalue_adjusted', row.pvalue)):.2g}{'  *' if row.reject else ''}"
        return found + (f"; {float(row.detectable):.2g} was detectable" if "slope" in row and not row.reject else "")
    if "best" in row:
        return shape_text(row, "".join(when("index")))
    return f"{when('index')[0]} ({when('lower')[0]} to {when('upper')[0]}), {_shift(row['shift'])}"


def _each_change(row: xr.Dataset, times: list[str], first: list[str], last: list[str]) -> list[str]:
    def size(i: int) -> str:
        if "slope" not in row:
            return _shift(row["shift"].isel(change=i))
        return f"slope from {float(row.slope[i]):+.3g} to {float(row.slope[i + 1]):+.3g} {slope_units(row)}"

    none = f"no change found: {float(row.slope[0]):+.3g} {slope_units(row)}" if "slope" in row else "no change found"
    lines = [
        f"{at}, {size(i)}; dated {first[i]} to {last[i]}, p = {float(row.pvalue[i]):.2g}" for i, at in enumerate(times)
    ]
    return lines or [none]


def _shift(shift: xr.DataArray) -> str:
    """Of series that change together, the largest."""
    units, which = shift.attrs.get("units", "1"), ""
    if shift.ndim:
        at = dict(zip(shift.dims, np.unravel_index(abs(shift).fillna(-1).values.argmax(), shift.shape), strict=True))
        names = [
            f"{dim} {writer(shift[dim].values)(shift[dim].values[i])}" for dim, i in at.items() if shift.sizes[dim] > 1
        ]
        shift, which = shift.isel(at), f" at {', '.join(names)}" if names else ""
    return f"{'largest ' * bool(which)}shift {float(shift):+.4g}{'' if units == '1' else f' {units}'}{which}"
