"""Where the bytes come from.

The readers know only files. Any other source is a `Feed`, which keeps a copy of its data as files
in a folder. So every form of table applies to every source, and a node has its data while the
source is down.

    feed                   The interface. `catalogue` picks the feeds that a source needs.
    once, poller           Fetch once, for a backtest or a look; or again and again, for a node.
    sql, url, open_meteo   The feeds, with `gridded` for GRIB and NetCDF.
    http, secrets          The HTTP client, and what keeps credentials out of messages.
    files                  Finds and unpacks the files of a source or of a copy.
"""
