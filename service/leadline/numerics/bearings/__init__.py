"""The arrivals in a block."""
