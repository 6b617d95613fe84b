"""The default test, a self-normalized CUSUM, and its null distribution. docs/method.md explains it."""
