"""From bytes to a `Table` of text, so that every format is then read by the same rules.

`detect` picks the opener by the content, never by the file's name. An opener reads only the top of
the table, from which later layers choose their columns. `Table.fetch` then reads just those, which
keeps a wide file from filling memory.
"""
