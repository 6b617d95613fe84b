"""The values that the keywords may take, as types that an editor can show. The checks and the flags read them too."""

from typing import Literal, TypeAlias

Memory: TypeAlias = Literal["short", "long", "auto", "pooled"]
"""Each value names a module of `_stats/noise`, whose `MODEL` is that noise model."""

Null: TypeAlias = Literal["constant", "zero"]
NanPolicy: TypeAlias = Literal["omit", "propagate", "raise"]
Correction: TypeAlias = Literal["fdr", "holm"]
FeatureName: TypeAlias = Literal["mean", "variance", "rank"]
MethodName: TypeAlias = Literal["calibrated", "paper", "lrv", "bootstrap", "sn", "gumbel", "gaussian"]
SlopeMethod: TypeAlias = Literal["ols", "sen"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Model: TypeAlias = Literal["step", "linear", "linear-step"]

# On labelled data

CycleName: TypeAlias = Literal["year", "week", "day"]
TimeUnit: TypeAlias = Literal[
    "second", "minute", "hour", "day", "week", "month", "year", "decade", "century", "millennium"
]
Show: TypeAlias = Literal["shift", "date", "trend", "shape", "onset", "alarm", "traces"]
