"""The tuned constants of the default test, and what each trades off.

They come from a numerical search on the scorecard's noises and changes, and are rounded. Lengths are in bins, M is
their number, and rho is the AR(1) coefficient. After any change, run scripts/calibrate.py and then the scorecard.
"""

# The residuals

JUMP_LIMIT, JUMP_DECAY = 6.5, 0.2
"""A jump is a difference of over LIMIT / M^DECAY usual ones. Lower finds more blocks, but takes red noise for jumps."""

DIFFERENCE_CAP = 1.8
"""In the usual difference, each counts for at most this many times one two places off. Higher lets jumps hide."""

SLOW_MODES, SLOW_SHARE = 4 / 3, 5
"""MODES * sqrt(M) cosines count as mean, and one in SHARE at most. More spare fast changes, but hide persistence."""

STEP_MARGIN = 8
"""No step is removed from the outer 1 / MARGIN. Nearer the ends, more changes are, and more noise with them."""

CLEAR_STEP, BOUND_MARGIN = 1 / 3, 30
"""If a step leaves the share u of the variance, rho is at most its residuals' own + MARGIN (u - CLEAR) / sqrt(M).

The margin is never negative. A tighter bound finds more large steps, and takes more wanders of red noise for steps.
"""

POWER_FLOOR = 0.05
"""This share of the mean variance is added to the local one. Lower follows quiet stretches, and chance lulls too."""

# The statistic

BLOCK = 8
"""Bins in a block of the self-normalizer. Longer blocks see slower noise, and more of what is left of a change."""

WHITENING_MARGIN = 1.35
"""The filter's rho stays MARGIN / sqrt(M) below one. Less gives fewer false alarms in red noise, and erases trends."""

CYCLE_MARGIN, LEAST_CYCLE_CAP = 1.45, 0.05
"""For bins of whole seasonal cycles, rho is at most 1 - white variance / (MARGIN * residual variance), or else CAP.

Less gives more power, and more false alarms.
"""

SPIKE_LIMIT = 4
"""Standard deviations for which one bin can count. Lower is safer in heavy tails, and blunts short episodes."""

WINDOWS = (4, 8, 16, 32)
"""The widths of the moving sums. More find more episodes, and each takes some alpha from steps."""

WINDOW_WEIGHT, SEASONAL_WINDOW_WEIGHT = 0.31, 0.25
"""The moving sums' weight beside the CUSUM's: power on episodes and waves, against power on steps and trends."""

SEASON_BINS = 6
"""A cycle of more bins gets the seasonal weight. Lower guards against noisy seasons, at a cost on episodes."""

# The finite-sample correction d: the statistic is multiplied by exp(-d). Each of its terms lowers the false alarms in
# one kind of noise, and costs power.

PERSISTENCE_CORRECTION, PERSISTENCE_CREDIT = 10, 0.08
"""rho * (CORRECTION / M - CREDIT): for the error of the estimated rho, which matters in short records."""

MEMORY_CORRECTION, MOST_MEMORY_CORRECTION = 55, 0.7
"""rho^2 * min(CORRECTION / M, MOST): for persistence beyond what one coefficient can whiten."""

WINDOW_MEMORY_RELIEF = 3
"""The moving sums get the term in rho^2 divided by this, since slow noise matters less within a window."""

WEIGHTS_CORRECTION, WEIGHTS_DECAY = 9.5, 0.75
"""The standard deviation of the weights times CORRECTION / M^DECAY: for the error of the estimated weights."""

TIES_CORRECTION = 0.2
"""Times the squared share of tied bins: for rare events, whose sums are skewed."""

ZERO_MEAN_RELIEF = 0.4
"""The share of the terms for memory and weights that remains under null="zero", where no mean has to be fitted."""

# The floor under the p-value of rare events

MANY_TIES, FEW_EVENTS, LEAST_SKEW = 0.153, 10, 0.6
"""It applies to more ties, or to fewer events with more skew. Wider is safer, and costs the smallest p-values."""

NO_CLAIM = 0.2
"""Larger p-values get no floor, which spares most tiles the work."""

RARE_WINDOWS = (2, 3, 4, 6, 8, 11, 16, 23, 32, 64)
"""The widths in which events are counted. An episode between two of them gets a higher floor than it deserves."""

SPLIT_TRIES, WINDOW_TRIES, PAIR_TRIES = 0.3, 0.6, 2
"""Times sqrt(M), M and M: the Bonferroni factors for the search. More is safer in the far tail, and costs power."""

UNDISCOUNTED_LOG_P = 2.5
"""Up to here, -log p is not reduced for a feature's overlap. Lower costs the variance test power at 5%."""

MOST_AREA_FLOOR = 0.01
"""The highest floor for a channel's p-value in the joint mean. More would take the power of many small changes."""

# The joint test

MOST_CHANNELS = 128
"""The most independent channels that any number count as: small errors in each one's p-value do not average out."""

FAR_TAIL_CORRECTION = 1.5
"""Simes's p-value is multiplied by channels^(CORRECTION * rho^2), for the heavier far tail in persistent noise."""
