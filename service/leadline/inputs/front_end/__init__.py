"""A recording's samples to blocks, bands and pings. `blocks.make_blocks` is the way in."""
