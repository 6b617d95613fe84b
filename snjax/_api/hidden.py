"""Corrections to the p-value for what ranks and fitted covariates hide from a test.

Rare events are recognised by their tied values, and subtracting covariates breaks those ties. Both covariates and ranks
can also make a huge change look like noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, namespace
from snjax._core.primitives import Primitives
from snjax._stats.changes.covariates import Change
from snjax._stats.cusum.calibrated import cusum_test
from snjax._stats.cusum.dwarfing import STRICT_LIMIT, unless_dwarfed
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.features import Rank

RARE_EVENTS = 0.55
"""The share of tied pairs in a series of events that come at a third of its steps."""


def with_ties_in_mind(pvalue: Array, request: Request, adjusted: Request) -> Array:
    """Raise the p-value of a test of the `adjusted` series where subtracting the covariates has broken its ties.

    The p-value is at least the floor for rare events of the original series. Between such events the adjusted series is
    almost flat, which the tests on narrow bins would take for noiseless pieces. So the default test must reject too.
    """
    if not request.covariates:
        return pvalue
    xp, least = namespace(pvalue), _on_bins(request, _floor)
    rare = request.has_ties(RARE_EVENTS) & (request.design.n_members == 1)
    if not isinstance(rare, np.ndarray | np.generic) or rare.any():
        least = xp.maximum(least, xp.where(rare, _on_bins(adjusted, cusum_test, fine=False), 0))
    return xp.where(least > pvalue, least, pvalue)


def unless_dwarfed_in_values(pvalue: Array, request: Request) -> Array:
    """Lower the p-value of a test of ranks or with covariates where a change dwarfs the noise in the raw values.

    The test fits its covariates together with a line, so they take up a part of any huge step or episode. Here they are
    fitted together with two steps. Replicates show their own noise, and need none of this.
    """
    (options,) = request.options
    hides = isinstance(options.feature, Rank) or (request.covariates and not options.feature)
    if not hides or request.design.n_members > 1:
        return pvalue
    values = replace(request.beside(request.covariates), options=[replace(options, feature=None)])
    own = _on_bins(values.adjusted(Change(line=True, kinds=("steps",), count=2))[0], _dwarfing)
    return namespace(own).where(own < pvalue, own, pvalue)


def _on_bins(request: Request, statistic: Callable[[Primitives, Binned], Fields], fine: bool = True) -> Array:
    options = replace(request.options[0], fine=fine, joint=False, episodes=False)
    return request.run(replace(request.job_on_bins(statistic, options), notice=None))["pvalue"]


def _floor(backend: Primitives, data: Binned) -> Fields:
    return {"pvalue": rare_event_floor(backend, data.bins, backend.xp.zeros_like(data.bins.offset))}


def _dwarfing(backend: Primitives, data: Binned) -> Fields:
    return {"pvalue": unless_dwarfed(backend, data, backend.xp.ones_like(data.bins.offset), STRICT_LIMIT)}
