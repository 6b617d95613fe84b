"""The law that every route to a function gives the answer of NumPy."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import dask.array
import jax
import numpy as np
import xarray as xr
from dask.base import compute
from numpy.random import Generator

import snjax
from lawbook.cases import MEMBERS, Case, Sample
from lawbook.checks import Claim, by_run, change_of
from snjax.backend import Array

Fields = dict[str, Array]
Route = Callable[[Case, Sample], Fields]

COMPARED = ("status", "pvalue", "slope", "index", "shift", "n_changes", "step", "bend", "latest", "lower", "upper")

BORDERLINE = 0.02
"""The share of the runs in which rounding may tip a choice, such as that between two dates which fit equally well."""


def _compared(result: Any) -> Fields:
    values = {field.name: getattr(result, field.name) for field in fields(result) if field.name in COMPARED}
    return {name: value for name, value in values.items() if value is not None}


def _call(case: Case, x: Any, keywords: dict[str, Any], backend: str = "numpy") -> Fields:
    return _compared(getattr(snjax, case.function)(x, **keywords, backend=backend))


def float32(case: Case, sample: Sample) -> Fields:
    return _call(case, sample.x.astype("float32"), sample.keywords)


def other_units(case: Case, sample: Sample) -> Fields:
    """Only the fields without a unit are compared. A power of two keeps ties as they are."""
    found = _call(case, (sample.x + 256) / 2**20, sample.keywords)
    return {name: value for name, value in found.items() if name not in ("slope", "shift", "lower", "upper")}


def other_order(case: Case, sample: Sample) -> Fields:
    control = {"control": sample.keywords["control"][::-1]} if case.has("control") else {}
    return {name: value[::-1] for name, value in _call(case, sample.x[::-1], sample.keywords | control).items()}


def dask_chunks(case: Case, sample: Sample) -> Fields:
    x = dask.array.from_array(sample.x, {0: len(sample.x) // 2, sample.x.ndim - 1: case.n // 2 + 1})
    return dict(compute(_call(case, x, sample.keywords), scheduler="synchronous")[0])


def accessor(case: Case, sample: Sample) -> Fields:
    dims = ["run", *["channel"] * case.has("joint"), *["member"] * case.has(*MEMBERS), "time"]
    labelled: dict[str, Callable[[Any], Any]] = {
        "joint": lambda _: "channel",
        "replicates": lambda _: "member",
        "groups": lambda labels: xr.DataArray(list(labels), dims="member"),
        "control": lambda control: xr.DataArray(control, dims=dims),
        "covariates": lambda rows: xr.Dataset({f"index{i}": ("time", row) for i, row in enumerate(rows)}),
        "baseline": lambda ends: slice(ends[0], ends[1] - 1),
    }
    keywords = {name: labelled[name](value) if name in labelled else value for name, value in sample.keywords.items()}
    data = xr.DataArray(sample.x, {"time": np.arange(case.n)}, dims)
    result = getattr(data.sncusum, case.function)(**keywords, backend="numpy")
    return {name: result[name].transpose("run", ...).values for name in ("status", "pvalue", "index") if name in result}


def jax_backend(case: Case, sample: Sample) -> Fields:
    return _call(case, sample.x, sample.keywords, "jax")


def jit_and_vmap(case: Case, sample: Sample) -> Fields:
    """Every array argument is mapped, and the sample comes second, after a copy that runs backwards in time."""
    arrays = {"x": sample.x} | {name: each for name, each in sample.keywords.items() if isinstance(each, np.ndarray)}

    def call(arrays: Fields) -> Fields:
        return _call(case, arrays.pop("x"), sample.keywords | arrays, "jax")

    found = jax.jit(jax.vmap(call))({name: np.stack([each[..., ::-1], each]) for name, each in arrays.items()})
    return {name: value[1] for name, value in found.items()}


def _compare(case: Case, rng: Generator, runs: int, *others: Route) -> Iterator[Claim]:
    sample = case.draw(rng, runs, np.linspace(0, 12, runs)[:, None] * change_of(case, "step", 1))
    expected = _compared(case.call(sample))
    for route in others:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = route(case, sample)
        differs = [by_run(~np.isclose(found[name], expected[name], 0.02, 1e-3, equal_nan=True)) for name in found]
        yield Claim(f"{route.__name__.replace('_', ' ')} differs", np.any(differs, 0), BORDERLINE)


def routes(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """Precision, units, the order of the series, chunks and labels do not bear on the answer."""
    yield from _compare(case, rng, runs, float32, other_units, other_order, dask_chunks, accessor)


def compiled(case: Case, rng: Generator, runs: int) -> Iterator[Claim]:
    """Nor do JAX and its transformations."""
    yield from _compare(case, rng, runs, jax_backend, jit_and_vmap)
