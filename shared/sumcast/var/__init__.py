"""Vector autoregression on moments."""
