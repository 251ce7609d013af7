"""Many seeds, scored."""
