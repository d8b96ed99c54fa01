"""A node's data, and the sources that it is read from."""
