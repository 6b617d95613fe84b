"""The paper's two limit distributions: the supremum of a Brownian motion over that of another, or of a bridge."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from snjax._core.arrays import Array, Values, is_foreign, namespace
from snjax._core.primitives import Primitives
from snjax._stats.columns import like

_ODD = 2 * np.arange(24) + 1
_SIGN = (-1.0) ** np.arange(24)
_STEP = 0.1
_GRID = np.arange(2, 380) * _STEP  # the numerator has no mass outside it that float64 could hold


@dataclass(frozen=True)
class RatioLaw:
    """The distribution of sup|B| / sup|D| on [0, 1], for a Brownian motion B and an independent motion or bridge D."""

    bridge: bool

    def sf(self, x: ArrayLike) -> Values:
        """The chance that the ratio exceeds `x`."""
        xp, x, ratio, log_tail = self._with_table(x)
        return xp.exp(xp.interp(x, ratio, log_tail))

    def cdf(self, x: ArrayLike) -> Values:
        """The chance that the ratio is at most `x`."""
        return 1 - self.sf(x)

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile at probability `q`; NaN outside [0, 1]."""
        xp, q, ratio, log_tail = self._with_table(q)
        with np.errstate(all="ignore"):
            return xp.where(q < 0, np.nan, xp.interp(-xp.log1p(-q), -log_tail, ratio, right=np.inf))[()]

    def _with_table(self, x: Values) -> tuple[Values, ...]:
        """An array namespace, and as its arrays: `x`, the tabulated ratios and their log tail probabilities.

        The namespace is NumPy, unless `x` is traced.
        """
        try:
            return np, np.asarray(x, float), *_log_tail(self.bridge)
        except TypeError:
            if not is_foreign(x):
                raise
        xp = namespace(x)
        return xp, *(xp.asarray(each, float) for each in (x, *_log_tail(self.bridge)))


def tail(backend: Primitives, law: RatioLaw, x: Float[Array, " series"]) -> Float[Array, " series"]:
    """The chance that the ratio exceeds `x`, as `law.sf` gives it, but computed by the backend inside a kernel."""
    return backend.xp.exp(backend.xp.interp(x, *(like(backend, axis, x) for axis in _log_tail(law.bridge))))


@cache
def _log_tail(bridge: bool) -> tuple[Float[Array, " knots"], Float[Array, " knots"]]:
    """Tabulate the log tail probability of a ratio N / D of suprema. Returns a fine grid of x, and log P(N / D > x).

    The probability is the integral over u of density_N(u) cdf_D(u / x). D is the supremum of a Brownian bridge if
    `bridge` is true, and otherwise of a Brownian motion.
    """
    from scipy.interpolate import CubicSpline

    density = 4 * (_SIGN * _ODD * np.exp(-((_ODD * _GRID[:, None]) ** 2) / 2)).sum(1) / np.sqrt(2 * np.pi)
    knots = np.geomspace(0.08, 300, 160)
    bound = np.minimum(_GRID / knots[:, None], 8)  # by 8 either distribution function has reached one
    terms = np.exp(-((_ODD * np.pi / bound[..., None]) ** 2) / 8)
    below = np.sqrt(2 * np.pi) / bound * terms.sum(-1) if bridge else 4 / np.pi * terms @ (_SIGN / _ODD)
    smooth = CubicSpline(knots, np.log(below @ density / density.sum()))
    ratio = np.geomspace(knots[0], knots[-1], 4096)
    return np.r_[0, ratio], np.minimum.accumulate(np.r_[0, smooth(ratio)])


MOTIONS = RatioLaw(bridge=False)
MOTION_OVER_BRIDGE = RatioLaw(bridge=True)
