"""A field of a result: the kind of number that it holds, and the CF attributes that follow from that."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from snjax._api.features import features_of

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
    """

    kind: Literal["number", "level", "rate", "position", "flag", "other"]
    long_name: str
    along: str | None = None
    of_each_series: bool = False
    meanings: Mapping[int, str] | None = None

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
