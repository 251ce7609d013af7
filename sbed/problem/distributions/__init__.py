"""The distributions that a spec may use."""
