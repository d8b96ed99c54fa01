"""Refits, which bring every model up to one moment."""
