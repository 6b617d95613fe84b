"""Labelled data: this layer finds the time axis and relabels the results. It knows no formula."""
