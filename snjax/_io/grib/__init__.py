"""GRIB files: their fields are listed, laid out by their labels, and read when they are needed."""
