"""From the text of a table's value columns to numbers in standard units."""
