"""The laws that every function obeys, and the cases on which `benchmarks/laws.py` tries them.

`kinds` has the kinds of data, `cases` crosses them with the calls, `checks` and `routes` state the laws, and `verdict`
decides whether a case breaks one.
"""
