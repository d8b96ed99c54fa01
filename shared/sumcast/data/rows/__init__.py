"""Join times and values into rows: first those of one file, then those of all its source.

For each file, `select` chooses the columns, `parse` reads them, and `footers` drops totals and
notes. `gather` does that for every file, and reads an ambiguous one again with what the others have
proved, such as the order of day and month. `merge` sorts all rows, joins duplicates and refuses
conflicts. `parts` and `nodes` serve tables that hold several series under each other.
"""
