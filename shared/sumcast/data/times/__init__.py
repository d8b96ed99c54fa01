"""From the text of a table's time columns to intervals in UTC."""
