"""Secure sums, as the party that relays sealed shares and opens only results."""
