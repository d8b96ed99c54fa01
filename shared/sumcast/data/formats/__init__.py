"""From bytes to a `Table` of text, so that every format is then read by the same rules."""
