"""The most useful next experiment."""
