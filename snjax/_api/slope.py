"""Fit and test the least-squares slope of a series or of a region, with or without covariates."""

import numpy as np

from snjax._api.learn import infer
from snjax._api.region import regional
from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, namespace
from snjax._core.inputs import Input
from snjax._core.job import Job, bind, kernel_of
from snjax._core.status import Status
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.trend import Slope, SlopeTest, fit_line, rescaled, slope_beside_covariates, slope_of


def least_squares(request: Request, weights: Array | None, test: SlopeTest) -> Fields:
    """The fields of `trend` before any decision, with both bounds finite. A region comes with its `weights`."""
    if weights is not None:
        return of_region(*regional(request, weights), test)
    if request.covariates:
        return _beside_covariates(request, test)
    statistic, options = bind(fit_line, noise=request.noise, test=test), request.options[0]
    return _with_bounds(infer(request, request.job_on_bins(statistic, options, test.in_units), options))


def of_region(request: Request, region: Fields, test: SlopeTest) -> Fields:
    """Test the slope of a `Region`. `request` holds the single series whose slope has the region's error."""
    fields, xp = _slope_and_error(request, region), namespace(region["fault"])
    if request.design.n_members > 1:  # the replicates' own slopes show the error
        fault, count = region["fault"], region["n_values"].sum(0)
        fault = xp.where((fields["status"] != 0) | request.options[0].propagate, fault.max(0), 0).astype(fault.dtype)
    else:
        fault, count = region["fault"], region["n_values"]
        fields["df"] = 1 / (1 / fields["df"] + region["inverse_df"])
    fields |= {"status": xp.where(fault > 0, fault, fields["status"]), "n_valid": count}
    found = _tested(request, fields, test, region)
    return _with_bounds(found) if request.design.n_members > 1 else _with_bounds(found, *region["stretch"])


def _beside_covariates(request: Request, test: SlopeTest) -> Fields:
    """Fit and test a slope with covariates. It comes from the fit to every value, and only its error from the bins."""
    request, adjustment = request.adjusted(Change(line=True))
    fields = _slope_and_error(request, adjustment)
    xp, status = namespace(fields["status"]), fields["status"]
    fields["status"] = xp.where((status == 0) & xp.isnan(adjustment["slope"]), np.int8(Status.CONSTANT), status)
    if not request.options[0].feature:
        fields["slope"] = adjustment["slope"]
    return _with_bounds(_tested(request, fields, test, adjustment))


def _slope_and_error(request: Request, adjustment: Fields) -> Fields:
    """The fields of a `Slope`, with `status` and `n_valid`, beside any covariates that the `adjustment` has.

    Smooth covariates take the slow noise with them, so that white noise looks as if it alternated. The share of the
    variance that is due to them therefore counts as no less than in white noise.
    """
    floored = "inflation" in adjustment and request.design.n_members == 1
    statistic = bind(slope_beside_covariates if floored else slope_of, noise=request.noise)
    options, in_units = request.options[0], ("slope", "standard_error", *["white_error"] * floored)
    fields = infer(request, request.job_on_bins(statistic, options, in_units), options)
    if floored:
        error, share = fields["standard_error"], 1 - 1 / adjustment["inflation"]
        fields["standard_error"] = error + share * namespace(error).maximum(fields["white_error"] - error, 0)
    return fields


def _tested(request: Request, fields: Fields, test: SlopeTest, adjustment: Fields) -> Fields:
    """The test of a `Slope` that has a `status` and `n_valid`, beside any covariates that the `adjustment` has."""
    xp, status = namespace(fields["status"]), fields["status"]
    error = fields["standard_error"] * inflated_variance(1, adjustment.get("inflation", 1)) ** 0.5
    inputs = {
        "slope": Input(xp.where(status == 0, fields["slope"], np.nan)),
        "standard_error": Input(error, ("estimates",)),
        "df": Input(fields["df"], ("estimates",)),
    }
    found = request.run(
        Job(rescaled, kernel_of(test, Slope), 2, exact=True, kernel_size=1, in_units=test.in_units), inputs
    )
    found |= {"pvalue": xp.where(status == 0, found["pvalue"], np.nan), "status": status, "n_valid": fields["n_valid"]}
    if "coefficients" in adjustment:
        coefficients = xp.where(status == 0, adjustment["coefficients"], np.nan)
        found["coefficients"] = coefficients.transpose(*range(1, coefficients.ndim), 0)
    return found


def _with_bounds(fields: Fields, below: Array | int = 1, above: Array | int = 1) -> Fields:
    """Replace the `margin` by the bounds `lower` and `upper`, stretching it by the factors `below` and `above`."""
    slope, margin = fields["slope"], fields.pop("margin")
    return fields | {"lower": slope - below * margin, "upper": slope + above * margin}
