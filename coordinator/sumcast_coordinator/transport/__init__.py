"""The plants' connections: who may call, and asking many at once within a deadline."""
