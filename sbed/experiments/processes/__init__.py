"""The processes in which solvers run."""
