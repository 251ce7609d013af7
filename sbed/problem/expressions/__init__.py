"""The formulas that a spec may use."""
