"""What every public function does around its work."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from snjax._api.results import Result
from snjax._api.untested import WarningIfUntested
from snjax._core.checks import plain
from snjax._run.choose import choose

_Function = TypeVar("_Function", bound=Callable[..., Any])


def public(function: _Function) -> _Function:
    """Wrap a public function of `x`, `axis` and keywords, so that the whole call runs inside `Backend.call`.

    The wrapper also warns if the result's status shows that no series could be tested.
    """

    @wraps(function)
    def called(x: Any, axis: int = -1, **options: Any) -> Any:
        axis, options = plain(axis), {name: plain(value) for name, value in options.items()}
        with WarningIfUntested() as statuses:
            result = choose(options.get("backend")).call(lambda x: function(x, axis, **options), x, axis)
            statuses += [result._fields()["status"]] if isinstance(result, Result) else []
        return result

    return cast(_Function, called)
