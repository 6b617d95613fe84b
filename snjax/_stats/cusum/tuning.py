"""The tuned constants of the default test, and what each trades off.

They come from a numerical search on the scorecard's noises and changes, and are rounded. Lengths are in bins, M is
their number, and rho is the AR(1) coefficient. After any change, run scripts/calibrate.py and then the scorecard.
"""

# The residuals

JUMP_LIMIT, JUMP_DECAY = 6.5, 0.2
"""A difference between bins counts as a jump if it is over JUMP_LIMIT / M^JUMP_DECAY times the usual difference.

A lower limit finds more blocks of constant mean, but takes red noise for jumps.
"""

DIFFERENCE_CAP = 1.8
"""When the usual difference is estimated, each is capped at this many times the larger of those two places away.

A higher cap lets jumps inflate the usual difference, and so hide.
"""

SLOW_MODES, SLOW_SHARE = 4 / 3, 5
"""The slowest SLOW_MODES * sqrt(M) cosine modes count as the mean, but at most one mode in SLOW_SHARE.

More modes keep faster changes out of the residuals, but hide the persistence of the noise.
"""

STEP_MARGIN = 8
"""The step that is removed from the residuals may not lie in the first or last 1 / STEP_MARGIN of the record.

If it could lie nearer the ends, more changes would be removed, and more noise with them.
"""

CLEAR_STEP, BOUND_MARGIN = 1 / 3, 30
"""The constants of the upper bound on the AR(1) coefficient rho.

If the best step leaves the share u of the variance, rho is at most the lag-one correlation of its residuals plus the
margin BOUND_MARGIN (u - CLEAR_STEP) / sqrt(M). The margin is never negative. A tighter bound finds more large steps,
and takes more excursions of red noise for steps.
"""

POWER_FLOOR = 0.05
"""This share of the mean variance is added to the local variance, from which the bins get their weights.

A lower share lets the weights follow quiet stretches, but also lulls that are due to chance.
"""

# The statistic

BLOCK = 8
"""The number of bins in a block of the self-normalizer.

Longer blocks see slower noise, but also more of what is left of a change in the residuals.
"""

WHITENING_MARGIN = 1.35
"""The coefficient rho of the prewhitening filter stays at least WHITENING_MARGIN / sqrt(M) below one.

A smaller margin gives fewer false alarms in red noise, but erases trends.
"""

CYCLE_MARGIN, LEAST_CYCLE_CAP = 1.45, 0.05
"""The cap on the AR(1) coefficient rho where the bins hold whole seasonal cycles.

It is 1 - white variance / (CYCLE_MARGIN * residual variance), but no less than LEAST_CYCLE_CAP. Smaller values give
more power, and more false alarms.
"""

SPIKE_LIMIT = 4
"""A bin whose residual is beyond this many standard deviations is weighted down, by Huber's weights.

A lower limit is safer in heavy tails, but costs power on short episodes.
"""

WINDOWS = (4, 8, 16, 32)
"""The widths of the moving sums. More widths find more episodes, but each takes some of alpha away from steps."""

WINDOW_WEIGHT, SEASONAL_WINDOW_WEIGHT = 0.31, 0.25
"""The weight of the moving sums in the statistic, relative to that of the CUSUM.

A higher weight gains power on episodes and waves, and loses it on steps and trends. The second weight applies where a
seasonal cycle spans more than SEASON_BINS bins.
"""

SEASON_BINS = 6
"""If a seasonal cycle spans more than this many bins, the moving sums get SEASONAL_WINDOW_WEIGHT.

A lower number guards against noisy seasons, but costs power on episodes.
"""

# The finite-sample correction d: the statistic is multiplied by exp(-d). Each of its terms lowers the false alarms in
# one kind of noise, and costs power.

PERSISTENCE_CORRECTION, PERSISTENCE_CREDIT = 10, 0.08
"""The correction d contains the term rho * (PERSISTENCE_CORRECTION / M - PERSISTENCE_CREDIT).

It allows for the error of the estimated rho, which matters in short records.
"""

MEMORY_CORRECTION, MOST_MEMORY_CORRECTION = 55, 0.7
"""The correction d contains the term rho^2 * min(MEMORY_CORRECTION / M, MOST_MEMORY_CORRECTION).

It allows for persistence beyond what one AR(1) coefficient can whiten.
"""

WINDOW_MEMORY_RELIEF = 3
"""For the moving sums, the correction's term in rho^2 is divided by this: slow noise matters less within a window."""

WEIGHTS_CORRECTION, WEIGHTS_DECAY = 9.5, 0.75
"""The correction d contains the standard deviation of the weights times WEIGHTS_CORRECTION / M^WEIGHTS_DECAY.

This term allows for the error of the estimated weights.
"""

TIES_CORRECTION = 0.2
"""The correction d contains this times the squared share of tied bins, since the sums of rare events are skewed."""

ZERO_MEAN_RELIEF = 0.4
"""Under null="zero" no mean is fitted, and the correction's terms for memory and weights are multiplied by this."""

# The floor under the p-value of rare events

MANY_TIES, FEW_EVENTS, LEAST_SKEW = 0.153, 10, 0.6
"""The conditions under which a record gets the floor for rare events.

It does if the share of its bins that are tied is above MANY_TIES, or if it has fewer than FEW_EVENTS events and an
absolute skewness above LEAST_SKEW. Wider conditions are safer, but cost the smallest p-values.
"""

NO_CLAIM = 0.2
"""A p-value above this gets no floor for rare events, which spares most tiles the work."""

RARE_WINDOWS = (2, 3, 4, 6, 8, 11, 16, 23, 32, 64)
"""The widths of the windows in which rare events are counted.

An episode whose length lies between two of them gets a higher floor than it deserves.
"""

SPLIT_TRIES, WINDOW_TRIES, PAIR_TRIES = 0.3, 0.6, 2
"""The Bonferroni factors for the search for a cluster of rare events.

They are SPLIT_TRIES * sqrt(M) for events before some place, WINDOW_TRIES * M for events in a window, and PAIR_TRIES * M
for events in neighbouring bins. Larger factors are safer in the far tail, but cost power.
"""

UNDISCOUNTED_LOG_P = 2.5
"""Up to this value, -log p of the floor is not reduced for a feature that carries one value into two bins.

A lower value costs the variance test power at the 5% level.
"""

MOST_AREA_FLOOR = 0.01
"""The highest floor for rare events on a channel's `area` p-value, which enters the joint test's mean score.

A higher floor would take away the power to find many small changes.
"""

# The joint test

MOST_CHANNELS = 128
"""However many channels there are, the joint test counts them as at most this many independent ones.

The reason is that small errors in each channel's p-value do not average out.
"""

FAR_TAIL_CORRECTION = 1.5
"""Simes's p-value for K channels is multiplied by K^(FAR_TAIL_CORRECTION * rho^2).

This allows for the heavier far tail of the statistic in persistent noise.
"""
