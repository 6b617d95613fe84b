"""The monitor, which weighs the evidence for a change after each new value, from a state of a fixed size.

`normal.py` and `features.py` turn values into anomalies, with what the history has shown. `forecast.py` forecasts the
next anomaly under one hypothesis, and `evidence.py` compares the hypotheses. `scales.py` does that in bins of several
widths, `series.py` joins these steps into jobs, and `pvalues.py` turns the evidence into p-values.
"""
