"""What every layer shares: errors, limits, array helpers, threads and the progress bar."""
