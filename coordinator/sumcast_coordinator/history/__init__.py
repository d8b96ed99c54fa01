"""What the coordinator knows between runs: history, models and published results."""
