"""The record by which a public function describes itself to the labels, the pictures and the command line."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from snjax._api.features import features_of
from snjax._api.results import Result
from snjax._core.arrays import Array
from snjax._stats.changes.covariates import MOST_DATES, Change

Write: TypeAlias = Callable[[Hashable, Any], str]
"""Given the name of a dimension and one of its labels, this returns the label as text."""

_RESERVED = ("index", "changes", "lower", "upper", "first_change", "onset", "latest")
"""If the time dimension has one of these names, a result names its labels after "time" instead.

They are names of result fields, and "index" is also what pandas calls an unnamed index.
"""

TIME = "time"
"""As the `along` of a field, this stands for the data's own time dimension, whatever its name."""

YEARS_IN = {"decade": 10, "century": 100, "millennium": 1000}
"""The units of time that UDUNITS does not know."""


class Field(NamedTuple):
    """One variable of a labelled result.

    Attributes:
        kind: A "number" is dimensionless. A "level" has the units of the data or of its feature, and a "rate" has those
            per unit of time. A "position" counts steps of time, and gets a second variable with its labels. A "flag"
            holds codes, and "other" values have no single unit.
        long_name: The CF attribute. For the labels of a position, the name of time replaces the word "position".
        along: `TIME` if the field has a value at each step, or the name of a last dimension that the data lacks.
        of_each_series: Whether the field keeps the `joint` dimensions, which the others pool.
        meanings: The name of each code of a flag.
        spare_name: The name that the field gets if a coordinate of the data already has its usual name.
    """

    kind: Literal["number", "level", "rate", "position", "flag", "other"]
    long_name: str
    along: str | None = None
    of_each_series: bool = False
    meanings: Mapping[int, str] | None = None
    spare_name: str | None = None

    def attributes(self, units: str | None, feature: Any, per: str | None) -> dict[str, Any]:
        """The CF attributes, given the `units` of the data and the unit of time that a rate is `per`."""
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.kind == "number":
            attrs["units"] = "1"
        elif self.kind == "level" and (units := feature_units(units, feature)):
            attrs["units"] = units
        elif self.kind == "rate" and per:
            attrs["long_name"] += f", per {per}"  # data without units has only this to say what the rate is per
            if units := feature_units(units, feature):
                attrs["units"] = f"{units}/{per}" if per.isalnum() else f"{units}/({per})"
                attrs |= {"udunits": f"{units}/({YEARS_IN[per]} year)"} if per in YEARS_IN else {}
        elif self.meanings:
            attrs["flag_values"] = np.array([*self.meanings], "int8")
            attrs["flag_meanings"] = " ".join(self.meanings.values())
        return attrs


def feature_units(units: str | None, feature: Any) -> str | None:
    """The units of a feature of data that has these `units`: for example, K2 for the variance of kelvins."""
    (tested,) = features_of(feature)
    squared = units and (f"{units}2" if str(units).isalpha() else f"({units})2")
    return {0: "1", 1: units, 2: squared, None: None}[tested.power if tested else 1]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """All that the layers above `_api` know of one function. The records themselves are in `catalogue.py`.

    Attributes:
        function: The array function. The accessor's method and the command have its name.
        when: The keywords that select this record, if it is a variant of the function's usual one.
        fields: Each field that the result may have.
        change: The position that dates the change. Its labels take the name of the time dimension.
        true_times: Whether the function is given the time of each step, which may be uneven. A rate needs that.
        pools_joint: Whether series that are analysed jointly share one result.
        regional: Whether those series form a region, which is reported and drawn as a single series.
        mean_needs: The fields from which `fitted` finds the mean. There are none if the result describes no mean.
        purpose: The description of the command.
        flags: The help for each keyword that is not common to all commands, in the order in which it is listed.
        writes_annotations: Whether the command can save the changes for MNE.
        picks: Which series of a result have a finding.
        finding: What those series are said to be, as in "3 of 8 changed".
        headline: What the summary says in place of that count, if the function tests nothing.
        line: What the summary says of one series.
        overview: What the summary says if the series are too many to list. It is also given the labels of time.
        tells_shape: Whether the summary goes on to the likeliest shape of the changes that were found.
        picture: The entry of `_plots/pictures.py` that the command draws. By default the data decides.
        form: The form of the mean with which a picture fits any covariates, so as to draw the data without them.
    """

    function: Callable[..., Result]
    when: Mapping[str, str] = field(default_factory=dict)
    fields: Mapping[str, Field]
    change: str | None = None
    true_times: bool = False
    pools_joint: bool = True
    regional: bool = False
    mean_needs: tuple[str, ...] = ()

    purpose: str
    flags: Mapping[str, str] = field(default_factory=dict)
    writes_annotations: bool = False

    picks: Callable[[xr.Dataset], xr.DataArray] = lambda result: result.reject
    finding: str = "changed"
    headline: Callable[[xr.Dataset], str] | None = None
    line: Callable[[xr.Dataset, Write], str]
    overview: Callable[[xr.Dataset, Write, Array], list[str]] | None = None
    tells_shape: bool = False

    picture: str | None = None
    form: Change = field(default=Change(kinds=("steps", "bends"), count=MOST_DATES))

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def has_rates(self) -> bool:
        return any(each.kind == "rate" for each in self.fields.values())

    @property
    def assumes_short_memory(self) -> bool:
        """Whether the default is `memory="short"`, in which case a report also says what `memory="auto"` finds."""
        return bool(self.defaults.get("memory") == "short")

    @property
    def defaults(self) -> dict[str, Any]:
        """The keywords of the array function, with their default values."""
        parameters = inspect.signature(self.function).parameters.values()
        return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}

    def name_in(self, data: xr.DataArray | xr.Dataset, name: str) -> str:
        """The name of a field in a result that has the coordinates of this data."""
        spare = self.fields[name].spare_name
        is_taken = name in data.coords or name in data.dims or spare in getattr(data, "data_vars", ())
        return spare if spare and is_taken else name

    def label_name(self, position: str, dim: Hashable) -> str:
        """The name of the variable with the labels of a position: along "year", `lower` has them in `year_lower`."""
        keeps_time = any(each.along == TIME for each in self.fields.values())  # the dimension then keeps its name
        stem = "time" if dim in _RESERVED or (dim in self.fields and not keeps_time) else str(dim)
        return stem if position == self.change and not keeps_time else f"{stem}_{position}"
