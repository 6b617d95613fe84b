"""Monte Carlo studies on the device. This module needs JAX.

A design is any JAX function from a random key to one series. `design` builds the usual ones.

Examples:
    >>> found = rejection_rate(design(500, noise="ar(0.7)"), runs=2_000)
    >>> bool(found.rate < 0.065)
    True
"""

from snjax.simulate._design import design, generate
from snjax.simulate._noises import NOISES
from snjax.simulate._rate import Rate, rejection_rate
from snjax.simulate._shapes import MEANS, SPREADS

__all__ = ["MEANS", "NOISES", "SPREADS", "Rate", "design", "generate", "rejection_rate"]
