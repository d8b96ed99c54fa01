"""Rows that know their interval, and what is worked out across them.

A file gives a time for each row. A `reading.Reading` has each row's start and length, so energy can
become mean power. `radiation` does the same for sunshine that is summed, or dated by its end.
"""
