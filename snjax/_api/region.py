"""Check the weights of a region's stations, and reduce the stations to one series for each region."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np

from snjax._api.data import axis_number, joint_axes, numeric
from snjax._api.request import Dated, Request
from snjax._core.arrays import Array, Fields, Values, as_floats, is_foreign, is_lazy, namespace
from snjax._core.inputs import Input, Inputs
from snjax._core.job import Job, Prepared, bind, job_without_kernel, kernel_of
from snjax._core.primitives import Primitives
from snjax._run.dispatch import in_whole_series
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.region import Census, Region, Totals, axis_times, region_of, stations_of, totals_of
from snjax._stats.changes.regional_sen import n_lags, regional_sen
from snjax._stats.designs.control import WithControl
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.times import Times

MOST_VALUES = 2**22
"""A larger region is summed in parts, so that the memory does not grow with the number of its stations."""


class _Sums(NamedTuple):
    """The sums over some of a region's stations from which the least-squares slope is computed."""

    totals: Totals
    census: Census


def laid_weights(weights: Values, x: Values, axis: int, joint: Any, replicates: int | None) -> Array:
    """Check the caller's weights, and give them the data's axes, except for time and any replicates.

    They are scaled so that the largest weight in each region is one.
    """
    x = numeric(x.data if isinstance(x, Dated) else x)
    axis, axes = axis_number(axis, x.ndim), joint_axes(joint, axis, x.ndim)
    batch = (*x.shape[:axis], *x.shape[axis + 1 :])
    if weights is not None and not axes:
        raise ValueError("weights apply to the series in a region: name their axes or dimensions too, with joint")
    if not math.prod(batch[each] for each in axes):
        raise ValueError("there are no series along the joint axes")
    weights = np.ones([1] * len(axes)) if weights is None else weights
    if isinstance(weights, str):
        raise TypeError(f"weights must be numbers, not {weights!r}; for the cells' areas use the accessor, da.sncusum")
    given = weights = numeric(weights)
    if weights.ndim == len(axes):
        order = np.argsort([*axes, *(each for each in range(len(batch)) if each not in axes)])
        weights = weights[..., *[None] * (len(batch) - len(axes))].transpose(order.tolist())
    elif weights.ndim == x.ndim and weights.shape[axis] == 1:
        weights = weights.squeeze(axis)
    else:
        weights = None
    if weights is None or any(size not in (1, wanted) for size, wanted in zip(weights.shape, batch, strict=True)):
        raise ValueError(
            f"weights has the shape {given.shape}, and the joint axes {tuple(batch[each] for each in axes)}: give one "
            "weight for each of their series, or an array with all the axes of the data and a length of 1 along time"
        )
    if isinstance(weights, np.ndarray):
        weights = as_floats(weights).astype(float)
        _check(weights, x, axis)
    xp = namespace(weights)
    largest = xp.where(xp.isfinite(weights), weights, 0).max(axes, keepdims=True)
    weights = weights / xp.where(largest > 0, largest, 1)
    if replicates is None:
        return weights
    members = (members := axis_number(replicates, x.ndim)) - (members > axis)
    if weights.shape[members] > 1:
        raise ValueError("the weights differ between the replicates, which must be repeats of one region")
    return weights.squeeze(members)


def _check(weights: Array, x: Array, axis: int) -> None:
    """Refuse weights in memory that cannot be used. Traced and lazy ones give their region a status instead."""
    if (weights < 0).any() or np.isinf(weights).any() or (weights.size and not (weights > 0).any()):
        raise ValueError("weights must be finite and not negative, and some must be positive")
    if isinstance(x, np.ndarray) and (missing := np.isnan(weights)).any() and (missing & _has_values(x, axis)).any():
        raise ValueError("a series that has values has a missing weight (NaN): give it a weight of 0 to leave it out")


def _has_values(x: Array, axis: int | tuple[int, ...]) -> Array:
    return np.ma.filled((x == x).any(axis), False) if isinstance(x, np.ndarray) else (x == x).any(axis)


def regional(request: Request, weights: Array, sen: bool = False) -> tuple[Request, Fields]:
    """The request for each region's series, and the fields of its `Region`. Each replicate has a region of its own.

    Covariates are fitted to each station. The fields then also have the variance `inflation` of the region's slope, and
    the weighted means of the stations' `coefficients`.
    """
    given, (request, adjustment) = request, request.adjusted(Change(line=True))
    options, members, control = request.options[0], len(request.design.axes) - 1, request.control
    joint, attributes = tuple(members + each for each in request.joint), None
    if control is not None:
        assert isinstance(request.design, WithControl)
        with_data = _namespace(weights, request.x).where(_has_values(request.x, 0), weights, 0)
        of_control = replace(request.design.control_options(options), times=Times())
        control = _least_squares(request, _stations(control, with_data, joint), of_control)["mean"]
    if adjustment:  # a station's slope counts for less, the more of its line the covariates explain
        xp, inflation = namespace(adjustment["inflation"]), adjustment["inflation"]
        weights, attributes = weights / xp.where(inflation > 1, inflation, 1), _attributes(adjustment)
    inputs = _stations(request.x, weights, joint, attributes)
    region = (_sen if sen else _least_squares)(request, inputs, options)
    if adjustment:
        means = region["attributes"].mean(1) if members else region["attributes"]
        shared = _inflation_of_shared_noise(given, request.x, weights, adjustment)
        region["inflation"] = xp.maximum(means[0], shared)
        region["coefficients"] = means[1::2] / xp.where(means[2::2] > 0, means[2::2], np.nan)
    options = replace(options, feature=None, joint=False)
    return replace(request, x=region["series"], options=[options], joint=(), control=control), region


def regional_means(x: Array, joint: list[int], weights: Values, **keywords: Any) -> Array:
    """The mean of each region of a NumPy array, in rows, for a picture. Time is the last axis of both.

    Any replicates lie along the first axis, and give their common mean.
    """
    request = Request.of(np.asarray(x, float), -1, joint=joint, **keywords)
    request = replace(request, options=[replace(request.options[0], times=Times())])
    request, region = regional(request, laid_weights(weights, x, -1, joint, keywords.get("replicates")))
    means = region["mean"][: len(x.T)].reshape(len(x.T), *request.data.own_shape[1:], -1)
    with np.errstate(all="ignore"):
        series = request.design.preprocess(Primitives(), means, replace(request.options[0], period=None))
    return (series.values + series.offset)[: len(means)].T


def _attributes(adjustment: Fields) -> Array:
    """Stack the quantities of each station that are averaged over its region.

    The first row is the variance inflation, or NaN for a station without a slope. Each covariate then has two rows: its
    coefficient, with 0 for a missing one, and an indicator that the station has that coefficient.
    """
    xp, coefficients = namespace(adjustment["slope"]), adjustment["coefficients"]
    rows = [xp.where(xp.isnan(adjustment["slope"]), np.nan, adjustment["inflation"])]
    for each in (coefficients[i] for i in range(len(coefficients))):
        rows += [xp.where(xp.isnan(each), 0, each), (~xp.isnan(each)).astype(each.dtype)]
    return xp.stack(rows)


def _inflation_of_shared_noise(request: Request, x: Array, weights: Array, adjustment: Fields) -> Array:
    """Return the variance inflation of the region's slope, supposing that the stations share all their noise.

    If they share none, the inflation is instead the mean of the stations' own.

    A station's slope weights its values by what the covariates leave of its times, multiplied by its own inflation.
    Shared noise is weighted by the sum of those weights over the stations, which no longer cancel as the plain times
    do.
    """
    xp, options = namespace(x), replace(request.options[0], feature=None)
    present = _has_values(x, 1) if request.design.n_members > 1 else xp.isfinite(x)
    times = axis_times(Primitives(), len(x), np.zeros(1, "float32"), options)[0].reshape(-1, *[1] * (present.ndim - 1))
    of_times = replace(request, x=xp.where(present, times, np.nan), design=Design(), options=[options], control=None)
    with warnings.catch_warnings(action="ignore"):  # the fit to the data has given the same warnings
        left = of_times.adjusted(Change())[0].x * (adjustment["inflation"] / adjustment["lost_noise"])
    sums = _summed(request, _stations(left, weights, request.joint, _attributes(adjustment)[:1]), options)
    adjusted, plain = ((sums[name] ** 2).sum(0) for name in ("value", "time"))
    return adjusted / xp.where(plain > 0, plain, 1)


def _stations(x: Array, weights: Array, joint: tuple[int, ...], attributes: Values = None) -> Inputs:
    """Build the inputs of `stations_of`. `x` has time first, and `joint` numbers the batch axes of the stations."""
    attributes = np.ones(1, "float32") if attributes is None else attributes
    attributes = attributes[:, *[None] * (x.ndim - attributes.ndim)]
    inputs = {
        "x": Input(in_whole_series(Input(x, ("time",))), ("time",)),
        "weights": Input(namespace(weights).broadcast_to(weights, x.shape[1:])),
        "attributes": Input(namespace(attributes).broadcast_to(attributes, (len(attributes), *x.shape[1:])), ("rows",)),
    }
    return {name: each.with_channels(joint) for name, each in inputs.items()}


def _sen(request: Request, inputs: Inputs, options: Options) -> Fields:
    """The fields of a `Region` for Sen's slope, which needs all the stations in one place."""
    values = math.prod(shape := inputs["x"].own_shape)
    size = values * max(n_lags(shape[0], values), 1)
    return request.run(job_without_kernel(bind(regional_sen, options=options), Region, size), inputs)


def _least_squares(request: Request, inputs: Inputs, options: Options) -> Fields:
    """The fields of a `Region` for the least-squares slope."""
    sums, batch = _summed(request, inputs, options), len(inputs["x"].batch)
    totals = {name: Input(each, ("rows",) * (each.ndim - batch)) for name, each in sums.items()}
    job = job_without_kernel(bind(_from_sums, options=options), Region, len(sums["weight"]))
    return request.run(job, totals) | {"n_values": sums["n_values"]}


def _summed(request: Request, inputs: Inputs, options: Options) -> Fields:
    """The fields of the `Totals` and of the `Census`."""
    kernel, size = kernel_of(_by_name, _Sums, totals=Totals, census=Census), math.prod(inputs["x"].own_shape)
    job = Job(bind(_sums, options=options), kernel, min(size, MOST_VALUES), exact=True, kernel_size=1, runs_empty=True)
    sums = _added_up(request.run(job, part) for part in _parts(inputs))
    return {name: sums[name] for name in (*Totals._fields, *Census._fields)}


def _added_up(parts: Iterator[Fields]) -> Fields:
    return reduce(lambda total, part: {name: total[name] + part[name] for name in total}, parts)


def _parts(inputs: Inputs) -> Iterator[Inputs]:
    """Halve the stations until each part is small. A JAX array is left whole, since each part would be compiled.

    A part of a dask array ends at one block, whose task halves it further. That keeps the graph small.
    """
    x = inputs["x"]
    stations, values = x.own_shape[1:], cast(Any, x.values)
    is_block = is_lazy(values) and math.prod(values.numblocks[1 : 1 + len(stations)]) == 1
    if math.prod(x.own_shape) <= MOST_VALUES or max(stations) == 1 or is_foreign(values) or is_block:
        yield inputs
        return
    axis, middle = _where_to_halve(values, stations)
    for half in (slice(middle), slice(middle, None)):
        at = {name: (slice(None),) * (each.axes.index("channels") + axis) for name, each in inputs.items()}
        yield from _parts({name: each._replace(values=each.values[*at[name], half]) for name, each in inputs.items()})


def _where_to_halve(x: Any, stations: tuple[int, ...]) -> tuple[int, int]:
    """An axis of the stations and a position along it. It is between two chunks, if there are several."""
    for axis, chunks in enumerate(x.chunks[1 : 1 + len(stations)] if is_lazy(x) else ()):
        if len(chunks := [*filter(None, chunks)]) > 1:
            return axis, sum(chunks[: len(chunks) // 2])
    axis = next(axis for axis, size in enumerate(stations) if size > 1)
    return axis, stations[axis] // 2


def _sums(backend: Primitives, x: Array, weights: Array, attributes: Array, options: Options) -> Prepared:
    def of_part(part: Inputs) -> Fields:
        stations, census = stations_of(backend, options=options, **{name: each.values for name, each in part.items()})
        return _by_name(backend, _Sums(totals_of(backend, stations), census))

    channels, own = ("channels",) * (x.ndim - 2), {"x": ("time",), "weights": (), "attributes": ("rows",)}
    inputs = {name: Input(each, own[name] + channels) for name, each in zip(own, (x, weights, attributes), strict=True)}
    sums = _added_up(map(of_part, _parts(inputs)))
    return Prepared.unscreened(backend, _from_names(sums))


def _by_name(backend: Primitives, sums: _Sums) -> Fields:
    return sums.totals._asdict() | sums.census._asdict()


def _from_names(sums: Fields) -> _Sums:
    return _Sums(Totals(*map(sums.__getitem__, Totals._fields)), Census(*map(sums.__getitem__, Census._fields)))


def _from_sums(backend: Primitives, options: Options, **sums: Array) -> Region:
    """Compute the `Region` from the sums over its stations.

    The counts arrive as floats, like all inputs of a job. Here it matters only whether they are zero.
    """
    sums |= {name: (sums[name] > 0).astype("int32") for name in ("n_values", "n_infinite", "n_spoiling")}
    return region_of(backend, *_from_names(sums), options)


def _namespace(*arrays: Array) -> Any:
    return namespace(next(filter(is_foreign, arrays), arrays[0]))
