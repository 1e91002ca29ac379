"""The echoes in a ping: clean, compress, focus, detect and subtract. See docs/pings.md."""
