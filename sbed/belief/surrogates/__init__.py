"""Gaussian-process models of the unknown nodes."""
