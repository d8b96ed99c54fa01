"""Join times and values into rows: first those of one file, then those of all its source."""
