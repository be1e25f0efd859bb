"""Tests, bands, the bootstrap and diagnostics. Each takes the fitted state and gives a table."""
