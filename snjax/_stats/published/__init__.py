"""The tests of Heinrichs (2025), their limit laws, and the tests that the paper compares them with."""
