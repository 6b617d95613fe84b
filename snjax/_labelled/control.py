"""Lay a labelled control beside the data: by the names of its dimensions, and on a time axis of its own."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from snjax._api.decode import decoded
from snjax._api.noise import DatedControl
from snjax._core.warn import warn
from snjax._labelled.time_axis import TimeAxis

STEP_TOLERANCE = 0.03  # a year of 360 days is as good as one of 365


@dataclass(frozen=True)
class LabelledControl:
    """A control, and the axis on which the `period` or `season` of the data applies to it."""

    data: xr.DataArray | xr.Dataset
    axis: TimeAxis

    @classmethod
    def of(cls, control: Any, beside: TimeAxis, options: Mapping[str, Any]) -> Self:
        if not isinstance(control, xr.DataArray | xr.Dataset):
            if np.ndim(control) != 1:
                raise TypeError("a control of several series needs names for its dimensions: make it a DataArray")
            control = xr.DataArray(control, dims=[beside.dim])
        try:
            axis = TimeAxis.of(control, beside.dim if beside.dim in control.dims else None, options)
        except ValueError as error:
            raise ValueError(f"in the control, {error}") from None
        _compare_steps(beside, axis)
        return cls(control, axis)

    def beside(self, data: xr.DataArray, dim: Hashable) -> tuple[xr.DataArray, DatedControl]:
        """Align the control with the data, and return both.

        The data gains any dimension that only the control has, and the control gets the data's dimensions.
        """
        control = decoded(self._variable(data.name))
        others = [name for name in control.dims if name != self.axis.dim]
        for name in others:
            if name in data.dims or (name in control.indexes and name in data.coords and not data[name].ndim):
                control = matched(control, data, name)
            elif control.sizes[name] == 1:
                control = control.squeeze(name)
            else:
                data = data.expand_dims({name: control[name].values if name in control.coords else control.sizes[name]})
        values = self.axis.arrange(control.variable)
        laid = values.set_dims([self.axis.dim if name == dim else name for name in data.dims])
        return data, DatedControl(laid.data, self.axis.period)

    def _variable(self, name: Hashable) -> xr.DataArray:
        if isinstance(self.data, xr.DataArray):
            return self.data
        along = [each for each, variable in self.data.data_vars.items() if self.axis.dim in variable.dims]
        if name not in along and not (name is None and len(along) == 1):
            raise ValueError(
                f"the control has no variable {name!r}, only {', '.join(map(str, along)) or 'none'}: rename one, "
                "or pass it alone"
            )
        return self.data[name if name in along else along[0]]


def matched(control: xr.DataArray, data: xr.DataArray, dim: Hashable, what: str = "the control") -> xr.DataArray:
    """Select the series of `control` at the data's labels along `dim`. `what` names it in error messages.

    Floating-point labels match approximately, since two grids may have been rounded differently.
    """
    if dim not in data.dims:  # the data is a single one of the series along it, and has that label as a scalar
        return matched(control, data.expand_dims([dim]), dim, what).squeeze(dim)
    if dim not in control.indexes or dim not in data.indexes:
        if control.sizes[dim] in (1, data.sizes[dim]):
            return control
        raise ValueError(
            f"along {dim!r} {what} has {control.sizes[dim]} series and the data {data.sizes[dim]}: give one series, "
            "or one for each of the data's"
        )
    own, wanted = control.indexes[dim], data.indexes[dim]
    if own.equals(wanted):
        return control
    if own.dtype.kind == wanted.dtype.kind == "f":
        near = np.isclose(wanted.values[:, None], own.values, rtol=1e-6, atol=0)
        found = np.where(near.any(1), near.argmax(1), -1)
    else:
        found = own.get_indexer(wanted) if own.is_unique else np.full(len(wanted), -1)
    if (found < 0).any():
        raise ValueError(
            f"{what} has no single series at {dim}={wanted[found.argmin()]}: put it on the data's grid first, "
            f"or drop its {dim!r} to use one for all"
        )
    return control.isel({dim: found})


def _compare_steps(own: TimeAxis, other: TimeAxis) -> None:
    if own.seasons or not (own.step and other.step and own.clock and other.clock):  # seasons are all a year apart
        return
    # Numbers beside dates may count years or just the steps, so they tell nothing.
    alike = (own.clock.dates is None) == (other.clock.dates is None)
    if alike and abs(other.step / own.step - 1) > STEP_TOLERANCE:
        unit = "" if own.clock.dates is None else " days"
        warn(
            f"the control's time step is {other.step:.4g}{unit} and the data's {own.step:.4g}{unit}, so its noise is "
            "not the data's: resample one of them to the other's step"
        )
