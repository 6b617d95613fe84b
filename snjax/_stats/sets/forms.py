"""The three forms that a mean with several changes may have."""

from typing import NamedTuple


class Form(NamedTuple):
    """What a change does to the mean.

    Attributes:
        jumps: Whether the mean may jump there.
        sloped: Whether the pieces are straight lines, each with a slope of its own. Otherwise they are flat.
        tries: The likeliest of all the dates of a change that is not there has a likelihood ratio above R with a
            chance of about `tries` / R. The numbers are from white noise, and hardly depend on its length.
    """

    jumps: bool
    sloped: bool
    tries: float

    @property
    def n_terms(self) -> int:
        """The number of regressors for each change: a step, a bend, or both."""
        return self.jumps + self.sloped


STEPS, BENDS, STEPS_AND_BENDS = Form(True, False, 5.0), Form(False, True, 1.2), Form(True, True, 20.0)
