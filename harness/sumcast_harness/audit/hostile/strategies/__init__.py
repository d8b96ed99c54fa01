"""What a hostile coordinator tries. Each strategy is a function of one `Rogue`."""
