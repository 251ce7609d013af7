"""Algorithm 1 as a pure function."""
