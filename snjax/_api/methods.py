"""The methods by name."""

from typing import get_args

from snjax._api.choices import Null
from snjax._core.checks import one_of
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.method import Method
from snjax._stats.published.comparators.bootstrap import Bootstrap
from snjax._stats.published.comparators.gaussian import Gaussian
from snjax._stats.published.comparators.gumbel import Gumbel
from snjax._stats.published.comparators.lrv import LongRunVariance
from snjax._stats.published.comparators.sn import SelfNormalizedL2
from snjax._stats.published.paper import Paper

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Calibrated(), Paper(), LongRunVariance(), Bootstrap(), SelfNormalizedL2(), Gumbel(), Gaussian())
}


def method_of(method: str | Method, null: str = "constant") -> Method:
    """Return the `Method` for a name or an instance, and check that it can test this null hypothesis."""
    one_of("null", null, get_args(Null))
    if not isinstance(method, Method):
        one_of("method", method, METHODS)
        method = METHODS[method]
    if null not in method._nulls:
        raise ValueError(f'method "{method.name}" has no test of null="{null}": use "calibrated" or "paper"')
    return method
