"""From formula text to a frozen specification, and from a data frame to checked columns."""
