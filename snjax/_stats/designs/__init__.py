"""The designs of a study: one record, a record with a control, or replicates.

A design says how the caller's arrays become the series that is analysed, and any reference noise that goes with it.
What is inferred from those is the business of the noise models in `_stats/noise`.
"""
