"""The failure probability as a curve over a swept constant."""
