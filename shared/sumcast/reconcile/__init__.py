"""Forecast reconciliation, for one owner's pooled data and for a federation."""
