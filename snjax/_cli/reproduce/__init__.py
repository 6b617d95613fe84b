"""Rerun the tables of the paper."""
