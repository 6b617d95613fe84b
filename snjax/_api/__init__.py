"""The array functions: each checks its arguments, builds a job and wraps the result. They know no labels."""
