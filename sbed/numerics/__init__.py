"""Linear algebra, seeded sampling and sequential Monte Carlo."""
