"""Warn of a call in which no series could be tested, since its `reject` is false everywhere and looks like a finding.

One call of the user's may make many: one for each variable of a Dataset, or those behind a picture. Only the outermost
of them warns, from the statuses that it reports.
"""

from contextvars import ContextVar

import numpy as np

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._core.warn import warn
from snjax._stats.preprocessing.screen import MIN_LENGTH

_CAUSES = {
    Status.TOO_SHORT: (
        f"too short (a series needs at least {MIN_LENGTH} values, and two cycles of any period: "
        "use a longer record or finer steps, such as a shorter window of band power)"
    ),
    Status.CONSTANT: "constant (nothing varies, once any cycle, feature and covariates have been applied)",
    Status.ALL_MISSING: "all missing (check the selection and any mask)",
    Status.NOT_FINITE: 'not finite (replace infinities by NaN, and skip gaps with nan_policy="omit")',
}

_inside_a_call = ContextVar("inside_a_call", default=False)


class WarningIfUntested:
    """A context that gives a list for the statuses of a call's results, and warns at its end if none of them is OK."""

    def __enter__(self) -> list[Array]:
        self._statuses: list[Array] = []
        self._token = _inside_a_call.set(True)
        return self._statuses

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        _inside_a_call.reset(self._token)
        if not (error or _inside_a_call.get()) and self._statuses and all(map(_is_at_hand, self._statuses)):
            _warn_if_none_is_ok(np.concatenate([np.asarray(each).ravel() for each in self._statuses]))


def _warn_if_none_is_ok(codes: Array) -> None:
    if codes.size and (codes != Status.OK).all():
        counts = {cause: int((codes == code).sum()) for code, cause in _CAUSES.items()}
        causes = "; ".join(f"{n:,} {'is' if n == 1 else 'are'} {cause}" for cause, n in counts.items() if n)
        warn(f"no series could be tested, so the result is no evidence against a change: {causes}")


def _is_at_hand(status: Array) -> bool:
    """Whether the values can be read. Those of a lazy or traced array cannot, nor those on another machine."""
    if isinstance(status, np.ndarray | np.generic):
        return True
    return hasattr(status, "is_ready") and getattr(status, "is_fully_addressable", False)
