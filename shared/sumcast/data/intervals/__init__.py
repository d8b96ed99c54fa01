"""Rows that know their interval, and what is worked out across them."""
