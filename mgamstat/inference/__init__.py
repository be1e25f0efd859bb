"""Standard errors, bands, tests and the bootstrap."""
