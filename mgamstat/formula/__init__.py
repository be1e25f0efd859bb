"""Formula text to a frozen specification."""
