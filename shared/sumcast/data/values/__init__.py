"""From the text of a table's value columns to numbers in standard units.

`decimal` settles the decimal mark, and `convert` applies the unit that the source, the cells, the
heading or the notes state. A unit of power is never guessed. `names` and `weather` give weather
columns the names that the models know, and `counter` deals with running totals.
"""
