"""The default test and its null law. docs/method.md explains it."""
