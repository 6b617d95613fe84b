"""Inference in Gaussian noise whose spectrum is one of a family, on the cosine modes of at most 128 bins.

The cosine modes of stationary noise are nearly independent, with variances that the spectrum gives (Müller and
Watson, 2015). So a likelihood is a weighted sum of squares. The noise models in `_stats/noise` are built from this.
"""
