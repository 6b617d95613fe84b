"""The search for a set of changes, which `test` and `segment` share.

Least squares proposes too many dates (`proposals.py`), in a series without its spikes (`spikes.py`). The weakest are
then dropped in turn, and each set on the way is judged as a whole, with the noise that it leaves (`selection.py`).
"""
