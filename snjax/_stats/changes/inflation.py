"""How the analyses allow for covariates whose coefficients were estimated.

The fit in `covariates.py` gives a variance inflation factor v of one or more. A change in the adjusted series has v
times the variance that the noise alone would give it, so the square of its normal score is z^2 / v and not z^2. The
three functions below apply this to the three quantities that the analyses have at hand.
"""

from snjax._core.arrays import Values


def inflated_variance(variance: Values, inflation: Values) -> Values:
    """Raise the variance of a slope or a bend by the variance `inflation` that fitted covariates cause.

    It also serves for a multiple of a variance, such as the loss that the interval of a date tolerates.
    """
    return variance * inflation


def tempered_probability(probability: Values, inflation: Values) -> Values:
    """Adjust a p-value or a likelihood for the variance `inflation` v that fitted covariates cause.

    Its logarithm is about proportional to the squared normal score, so it is raised to the power 1 / v.
    """
    return probability ** (1 / inflation)


def excess_slope(slope: Values, inflation: Values) -> Values:
    """The part of a slope to take out of a series, so that a test which knows no covariates sees the score z / sqrt(v).

    The statistics of `test` have no variance that could be inflated, so the data is changed in their place.
    """
    return slope * (1 - 1 / inflation**0.5)
