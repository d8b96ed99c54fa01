"""Read the power and weather files that plants have.

A file passes up through these layers. Each imports only those listed before it.

    errors           How a file is refused or warned of, and the limits on its size.
    cells            What one cell's text means: a name, a number, a unit.
    table            Where the header and the data stand, and which rows and columns are wanted.
    sources          Fetches a source into files if need be, finds its files and unpacks them.
    formats          Opens the bytes of text, JSON, a workbook or Parquet as one `Table`.
    times, values    Turn its columns into UTC times, and into numbers in standard units.
    rows             Joins those, drops what is not data, and merges the source's files.
    intervals        The `Reading`, and what takes several rows: sums of parts, radiation.
    reader           Gives each row its interval and turns energy into power.
    node_table       Or lays out the rows of many plants and groups side by side.
    regrid, quality  Average a reading over a grid's slots, and flag what cannot be trusted.
    plausibility     Questions what reads without error but cannot be right.
    load             Serves a node, on the federation's grid.
    frames           Serves pandas, at the file's own resolution. `summary` and `cli` show that.

Throughout, a *time* is whole seconds since 1970 UTC, and *wall* is what a local clock read, in
seconds since its own 1970. A *run* is the rows of one issue time. A *line* is a place in the file,
counted from 1 for messages, and a *row* is an index into arrays.

Nothing is guessed where a wrong guess would give other values. The error then names the line and
the source key that settles it.
"""

from sumcast.data.frames import read_power, read_weather

__all__ = ["read_power", "read_weather"]
