"""What the plant computes from its own data. Nothing here can send."""
