"""The reductions that jobs declare for data that arrives in chunks of time, so that no series is ever held whole.

Each says in its `tasks` in which passes the chunks are read, and its other methods are those tasks: functions of NumPy
arrays that apply the formulas of `_stats`. Within a block of series, the batch axes are flattened.
"""
