"""From the text of a table's time columns to intervals in UTC.

columns              which columns make up the time, the end and the issue time
parse                their text as *wall* times: by `grammar` and `stamps`, by the user's
                     `date_format`, or as leads and settlement periods (`elapsed`)
utc                  those in UTC, in the zone that the source or the file (`zones`) states.
                     `dst` tells the two passes of a repeated hour apart by the order of rows
spacing              how long each row lasts
"""
