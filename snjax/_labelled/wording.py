"""The phrases that the summary and the pictures share. A `row` is the labelled result of a single series."""

import re
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.noise import KINDS
from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.areas import cell_areas
from snjax._labelled.time_axis import label_text

SHAPE_NAMES: dict[int, str] = {shape: shape.name.lower() for shape in Shape}
_SECONDS_IN = {"d": 86_400, "h": 3_600, "min": 60, "s": 1}
_NOISE_PHRASES = {kind.name: f", {kind.phrase}" for kind in KINDS if kind.phrase}


def label_in_words(label: Any) -> str:
    """A label for a title or a summary. A duration is given in the largest unit of which it is a whole number."""
    if not isinstance(label, np.timedelta64) or np.isnat(label):
        return label_text(label)
    seconds = label / np.timedelta64(1, "s")
    unit = next((unit for unit, size in _SECONDS_IN.items() if seconds and not seconds % size), "s")
    return f"{seconds / _SECONDS_IN[unit]:.10g} {unit}"


def status_text(status: Any) -> str:
    return Status(int(status)).name.lower().replace("_", " ")


def level_text(result: xr.Dataset, name_joint: bool = False) -> str:
    """The significance level, with the correction, the alternative and the noise under which it holds."""
    attrs = result.attrs
    conditions = {"fdr": ", FDR-corrected", "holm": ", Holm-corrected"}.get(attrs.get("correction", ""), "")
    conditions += {"greater": ", for a rise", "less": ", for a fall"}.get(attrs.get("alternative", ""), "")
    conditions += f", jointly over {attrs['joint']}" if name_joint and "joint" in attrs else ""
    return f"at level {attrs['alpha']:g}{conditions}{_NOISE_PHRASES.get(attrs.get('noise', ''), '')}"


def area_text(result: xr.Dataset, picked: xr.DataArray) -> str:
    """The share of the tested area that the `picked` cells cover. It is empty unless the result is one grid.

    A share is written as 0% or 100% only if it is exactly that.
    """
    tested = (result.status == Status.OK).squeeze()
    areas = cell_areas(result.status)
    if areas is None or not tested.ndim or {*tested.dims} != {*areas.squeeze().dims} or not tested.any():
        return ""
    inside, outside = (float((areas * (tested & each)).sum()) for each in (picked, ~picked))
    share = f"{inside / (inside + outside):.0%}"
    if inside and outside:
        share = {"0%": "under 1%", "100%": "over 99%"}.get(share, share)
    return f"{share} of the {'area' if tested.all() else 'tested area'}"


def pvalue_text(row: xr.Dataset) -> str:
    return f"p = {float(row.get('pvalue_adjusted', row.pvalue)):.2g}"


def is_significant(result: xr.Dataset) -> xr.DataArray:
    """Which changes of `segment` are significant. Only a call with `n_changes` lists any others."""
    return result.pvalue <= result.attrs["alpha"] if "n_changes" in result.attrs else result.changes >= 0


def interval_text(row: xr.Dataset, name: str, digits: int = 3) -> str:
    """The text that follows a shift or a slope: a space and its confidence interval, if the result has one."""
    if f"{name}_lower" not in row:
        return ""
    return f" ({float(row[f'{name}_lower']):+.{digits}g} to {float(row[f'{name}_upper']):+.{digits}g})"


def units_suffix(field: xr.DataArray) -> str:
    """The text that follows a value of this field: a space and its units, or nothing if it is dimensionless."""
    units = field.attrs.get("units", "1")
    return "" if units == "1" else f" {spelt_out(units)}"


def spelt_out(units: object) -> str:
    """The units for a reader. A rate of compound units gets the word "per", as in "mm day-1 per decade"."""
    return re.sub(r"^(\S+[ /][^()]*|[^()]*-\d)/(\w+)$", r"\1 per \2", str(units))


def slope_units(result: xr.Dataset) -> str:
    units = result.slope.attrs.get("units", "1/")
    return f"per {result.attrs['per']}" if units.startswith("1/") else spelt_out(units)


def slope_text(row: xr.Dataset) -> str:
    return f"{float(row.slope):+.3g} {slope_units(row)} ({float(row.lower):+.3g} to {float(row.upper):+.3g})"


def shape_text(row: xr.Dataset, when: str) -> str:
    """The best shape, its size and the probability of each shape. `when` is the label of the step or bend."""
    words = {Shape.STEP: f"a step at {when}", Shape.TREND: "a steady trend", Shape.BEND: f"a bend at {when}"}
    chances = ", ".join(f"{name} {float(row[name]):.0%}" for name in SHAPE_NAMES.values())
    return f"{words[Shape(int(row.best))]}, {float(row.change):+.3g}{units_suffix(row.change)} in all ({chances})"


def shape_counts(best: Array) -> str:
    """How many series have each shape as their best, with the commonest first."""
    words = {Shape.STEP: "a step", Shape.TREND: "a steady trend", Shape.BEND: "a bend (flat, then a trend)"}
    counts = sorted(((int((best == shape).sum()), name) for shape, name in words.items()), reverse=True)
    return ", ".join(f"{name} in {count:,}" for count, name in counts if count)
