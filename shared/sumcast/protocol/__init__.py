"""What agents and the coordinator must agree on. Start with `kinds`."""
