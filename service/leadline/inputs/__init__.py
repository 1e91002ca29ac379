"""Files and live samples to blocks. `sources.sources_of` is the way in."""
