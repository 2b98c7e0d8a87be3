"""One module for each kind of report, and for `fit` and `calc`."""
