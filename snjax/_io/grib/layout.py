"""Sort GRIB fields into variables, and give each field a place of its own along its variable's dimensions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

from snjax._io.grib.fields import DIMENSIONS, KINDS, VERSIONS
from snjax._io.reading import Reading

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Layout:
    """The fields of one variable.

    Attributes:
        fields: Their rows of `list_fields`.
        kind: What tells the variable from others of the same name.
        labels: For each field, its label along each dimension but those of the grid.
    """

    name: str
    fields: pd.DataFrame
    kind: dict[str, object]
    labels: pd.DataFrame

    @classmethod
    def of(cls, fields: pd.DataFrame, kind: dict[str, object], by_end: bool) -> Self:
        """Lay the fields out along the time at which they hold. Forecasts that overlap lie along their start and lead.

        An interval is dated by its middle, unless `by_end` is set.
        """
        varying = [key for key in DIMENSIONS if fields[key].nunique() > 1]
        distinct = fields.drop_duplicates([*varying, "run", "end"])
        overlap = distinct.duplicated([*varying, "end"]).any()
        running_totals = distinct[distinct.begin < distinct.end].duplicated([*varying, "begin"]).any()
        if fields.run.nunique() > 1 and (overlap or running_totals):
            times = {"time": fields.run} | _leads(fields)
        else:
            times = {"valid_time": fields.end if by_end else middles(fields)}
        labels = fields[varying].assign(**times).rename(columns={"level": kind["typeOfLevel"]})
        order = sorted(labels, key=lambda dim: (dim != "number", dim not in times))  # as cfgrib has them
        return cls(fields["name"].iloc[0], fields, kind, labels[order])

    @property
    def time_dims(self) -> list[str]:
        return [dim for dim in self.labels if dim in ("valid_time", "time", "lead_time", "forecastMonth")]

    def fits(self, other: "Layout") -> bool:
        """Say whether this variable and the `other` can be put in one Dataset."""
        if self.name == other.name or self.kind["grid"] != other.kind["grid"]:
            return False
        shared = {*self.labels} & {*other.labels}
        same_labels = (set(self.labels[dim].unique()) == set(other.labels[dim].unique()) for dim in shared)
        return bool(shared & {"time", "valid_time"}) and all(same_labels)

    def is_like(self, attributes: Mapping[str, object]) -> bool:
        """Say whether this variable is of the kind that cfgrib describes by these attributes."""
        return all(value in ("ensemble", attributes.get(f"GRIB_{key}", value)) for key, value in self.kind.items())

    def explain(self, reading: Reading) -> None:
        """Note how the fields were dated, and warn if their intervals or lead times vary along a series."""
        fields, lengths = self.fields, self.fields.end - self.fields.begin
        if "time" in self.labels:
            reading.note("the forecasts overlap, so each lead time is a series along the forecasts' starts")
            return
        if lengths.max() > pd.Timedelta(0):
            where = "end" if self.labels.valid_time.equals(fields.end) else "middle"
            reading.note(f"each mean, total or extreme dated by the {where} of its interval")
        if lengths.max() > 1.15 * lengths.min():  # months differ by less
            low, high = (f"{each / pd.Timedelta(hours=1):g}" for each in (lengths.min(), lengths.max()))
            reading.guess(
                f"the fields of {self.name} cover from {low} to {high} hours, which can pass for a change: if they are "
                "running totals, test their differences"
            )
        # A reanalysis is pieced together from short forecasts, whose lead depends on the time of day alone.
        series = [self.labels[dim] for dim in self.labels if dim not in self.time_dims]
        lead = _month(fields.begin) - _month(fields.run) if _are_months(fields) else fields.begin - fields.run
        if fields.run.nunique() > 1 and lead.groupby([*series, fields.end.dt.time]).nunique().max() > 1:
            reading.guess(
                f"{self.name} is pieced together from {fields.run.nunique():,} forecasts, so its lead time varies: if "
                "the model drifts, keep one lead time, as with grib_copy -w step=24"
            )


def lay_out(fields: pd.DataFrame, reading: Reading) -> list[Layout]:
    """Return the variables that these fields make."""
    # Hourly totals keep the times of the instants beside them, so that the two can be read together.
    asked = fields[fields["name"].isin(reading.var)] if reading.var else fields
    by_end = bool(asked.end.isin(asked.end[asked.end == asked.begin]).all())
    return [
        Layout.of(each, kind, by_end and (each.end - each.begin).max() < _DAY)
        for (_, *keys), group in fields.groupby(["name", *KINDS], sort=False)
        for each, kind in _versions(group, dict(zip(KINDS, keys, strict=True)))
    ]


def _versions(fields: pd.DataFrame, kind: dict[str, object]) -> Iterator[tuple[pd.DataFrame, dict[str, object]]]:
    """Divide the fields by each of the `VERSIONS` that separates two with the same labels."""
    rivals = fields.groupby([*DIMENSIONS, "run", "end"])
    if key := next((key for key in VERSIONS if rivals[key].nunique().max() > 1), None):
        for value, group in fields.groupby(key, sort=False):
            yield from _versions(group, kind | {key: value})
    else:
        yield fields, kind


def middles(fields: pd.DataFrame) -> pd.Series:
    return fields.begin + (fields.end - fields.begin) / 2


def _leads(fields: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the lead times under the name of their dimension. Those of monthly means count months, from 1."""
    if _are_months(fields):
        return {"forecastMonth": _month(fields.begin) - _month(fields.run) + 1}
    return {"lead_time": (fields.end - fields.run) / pd.Timedelta(hours=1)}


def _are_months(fields: pd.DataFrame) -> bool:
    return bool(((fields.begin.dt.day == 1) & (fields.begin + pd.DateOffset(months=1) == fields.end)).all())


def _month(times: pd.Series) -> pd.Series:
    return 12 * times.dt.year + times.dt.month
