"""How the analyses allow for covariates whose coefficients were estimated.

The fit in `covariates.py` gives a variance inflation factor v of one or more. A change in the adjusted series has v
times the variance that the noise alone would give it, so the square of its normal score is z^2 / v and not z^2. The
three functions below say the same of the three quantities that the analyses have at hand.
"""

from snjax._core.arrays import Values


def inflated_variance(variance: Values, inflation: Values) -> Values:
    """The variance of a slope or a bend, or a multiple of one, such as the loss that a date's interval tolerates."""
    return variance * inflation


def tempered_probability(probability: Values, inflation: Values) -> Values:
    """A p-value or a likelihood. Its logarithm is about proportional to z^2, so it is raised to the power 1 / v."""
    return probability ** (1 / inflation)


def excess_slope(slope: Values, inflation: Values) -> Values:
    """The part of a slope to take out of a series, so that a test which knows no covariates sees the score z / sqrt(v).

    The statistics of `test` have no variance that could be inflated, so the data is changed in their place.
    """
    return slope * (1 - 1 / inflation**0.5)
