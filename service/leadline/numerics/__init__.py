"""Blocks to results. No socket, clock, file or metric, apart from the kernels' cache."""
