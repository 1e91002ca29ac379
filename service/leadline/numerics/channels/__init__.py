"""Which channels can be believed."""
