"""What the aggregator or DSO runs."""
