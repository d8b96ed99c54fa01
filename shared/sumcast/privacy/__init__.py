"""Secret sharing to a committee: the one privacy primitive."""
