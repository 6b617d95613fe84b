"""`memory="pooled"`: all is as with `memory="auto"`, but the series of a call teach each other the prior.

`learning.py` says how. What they teach comes with each series as its reference, in the place of a control's noise.
"""

from snjax._stats.noise.auto import AutoMemory
from snjax._stats.noise.model import Pool


class PooledMemory(AutoMemory):
    """Stationary noise of any memory up to 1/f, with the prior that the whole batch shows."""

    name = "pooled memory"
    phrase = "allowing for autocorrelation (pooled)"
    keyword = 'memory="pooled"'
    pool = Pool.BATCH


MODEL = PooledMemory
