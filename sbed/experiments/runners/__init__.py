"""The ways to carry out one experiment."""
