"""One module for each value of `design.criterion`. Each defines `CRITERION`."""
