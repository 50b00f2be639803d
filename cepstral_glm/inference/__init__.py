"""Standard errors, intervals, bands and tests, analytic and by the bootstrap."""
