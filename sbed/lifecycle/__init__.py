"""A run's life: open, drive, tell. It is not named `run`, which would hide the function `sbed.run`."""
