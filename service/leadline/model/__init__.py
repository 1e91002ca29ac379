"""What every layer speaks of: blocks, results, settings and errors."""
