"""The least-squares slope, with a confidence interval and a p-value.

With the centred bin means x and times t, the slope is b = sum(t x) / sum(t^2). The noise model gives the variance of
that contrast and its degrees of freedom. One Student's t gives both the interval and the p-value, so they agree.
"""

from functools import reduce

from snjax._core.arrays import Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import squared_margin, squared_score


def fit_line(backend: Primitives, data: Binned, noise: NoiseModel, level: float) -> Fields:
    """The slope as `estimate`, the half-width of its interval at this confidence `level` as `error`, and `pvalue`."""
    xp, bins = backend.xp, data.bins
    line, length = unit_length(backend, bins.centred(backend, bins.means(backend, data.times)))
    contrast = (line * bins.centred(backend)).sum(0)
    # A perfect line must leave the gradient finite.
    variances = [v._replace(value=v.value + EPSILON**2) for v in noise.change_variances(backend, line, data)]
    score = reduce(xp.minimum, (squared_score(backend, contrast, each) for each in variances))[0]
    margin = reduce(xp.maximum, (squared_margin(backend, level, each) for each in variances))[0]
    return {
        "estimate": contrast / length,
        "error": xp.sqrt(margin) / length,
        "pvalue": xp.clip(2 * backend.special.ndtr(-xp.sqrt(score + EPSILON**3)), LEAST_PVALUE, 1),
    }
