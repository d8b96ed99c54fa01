"""Where the table stands in a file, and which of its columns hold values. All is still text."""
