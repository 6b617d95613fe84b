"""The few lines that say what was found."""

import numpy as np
import xarray as xr

from snjax._labelled.time_axis import label_text
from snjax._status import Status

MOST_LISTED = 20


def describe(name: str, result: xr.Dataset) -> str:
    status = result.status.values
    faults = [
        f"{count:,} {code.name.lower().replace('_', ' ')}"
        for code in Status
        if code and (count := (status == code).sum())
    ]
    untestable = f"{(status != Status.OK).sum():,} untestable" + (f" ({', '.join(faults)})" if faults else "")
    lines = [f"{name}: {(status == Status.OK).sum():,} series tested, {untestable}, {_verdict(result)}"]
    if status.size <= MOST_LISTED:
        rows = [result.isel(dict(zip(result.status.dims, index, strict=True))) for index in np.ndindex(status.shape)]
        labels = [
            " ".join(label_text(row[dim].values[()]) for dim in result.status.dims if dim in row.coords) for row in rows
        ]
        width = max(map(len, labels), default=0)
        lines += [f"  {label:{width}}  {_finding(row)}" for label, row in zip(labels, rows, strict=True)]
    return "\n".join(lines)


def _verdict(result: xr.Dataset) -> str:
    word = "changed" if result.attrs["null"] == "constant" else "not zero"
    corrected = f", {result.attrs['correction']} corrected" if "correction" in result.attrs else ""
    return f"{int(result.reject.sum()):,} {word} at level {result.attrs['alpha']:g}{corrected}"


def _finding(row: xr.Dataset) -> str:
    if row.status != Status.OK:
        return Status(int(row.status)).name.lower().replace("_", " ")
    return f"p = {float(row.get('pvalue_adjusted', row.pvalue)):.2g}{'  *' if row.reject else ''}"
