"""Where the table stands in a file, and which of its columns hold values. All is still text.

`layout` finds the data as the largest block of dated rows, and the header by looking up from there.
`where` and `days` wrap a table so that it shows only the wanted rows, or a row for each time where
the file has one for each day. `columns` then picks the values.
"""
