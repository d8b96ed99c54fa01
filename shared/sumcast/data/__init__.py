"""Read the power and weather files that plants have."""
