"""Jobs on series that arrive in chunks of time. Within a block of series, the batch axes are flattened.

These are the functions of single chunks, on NumPy arrays. `lazy/streamed.py` puts them together.
"""
