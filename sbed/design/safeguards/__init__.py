"""Experiments that must come before a stop."""
