"""The user's data, in memory or on Dask, and results returned row for row beside it."""
