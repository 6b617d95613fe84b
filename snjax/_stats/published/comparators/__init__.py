"""The five tests that the paper compares itself with. They are here for that comparison, not for use."""
