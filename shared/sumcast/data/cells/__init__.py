"""What the text of one cell means: a name, a number or a unit. Nothing here knows of rows.

Every format is first turned into text, so these rules hold for all of them. They are fast because
they are matched once for each *shape* of cell, not for each cell: see `shapes`.
"""
