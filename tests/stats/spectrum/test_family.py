import numpy as np
import pytest
from scipy.fft import dct

from snjax._api.request import Request
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum.family import COEFFICIENT, EXPONENT, log_likelihood, reference_log_likelihood
from snjax._stats.spectrum.modes import modes_of
from support import autoregressive

pytestmark = pytest.mark.on_numpy


def kernel(backend, data):
    bins, reference = data.bins, data.reference
    fit = (
        reference_log_likelihood(backend, reference)
        if reference
        else log_likelihood(backend, modes_of(backend, bins), bins.count)
    )
    return {"fit": fit - fit[0]}


def fit(x, backend="numpy", **given):
    request = Request.of(x, -1, backend=backend, **given)
    return request.run(request.job_on_bins(kernel, Options(fine=True)))["fit"]


def by_hand(*stretches):
    power = sum(dct(x, norm="ortho")[1:] ** 2 for x in stretches)
    f = np.pi * np.arange(1, len(power) + 1) / (len(power) + 1)
    spectra = f**-EXPONENT / np.abs(1 - COEFFICIENT * np.exp(1j * f)) ** 2
    found = -(np.log(spectra).sum(1) + len(f) * np.log((power / spectra).sum(1))) / 2
    return len(stretches) * (found - found[0])


def test_the_likelihood_of_a_series_of_a_control_and_of_replicates(rng):
    x, control = autoregressive(rng, 0.5, (2, 70)), autoregressive(rng, 0.5, (300,))
    np.testing.assert_allclose(fit(x)[:, 1], by_hand(x[1]), atol=1e-3)
    np.testing.assert_allclose(fit(x, control=control)[:, 1], by_hand(*control.reshape(3, 100)), atol=1e-3)
    np.testing.assert_allclose(fit(x, replicates=0), by_hand(x[0] - x[1]), atol=1e-3)
    np.testing.assert_allclose(fit(control), by_hand(control.reshape(100, 3).mean(1)), atol=1e-3)
