"""The contacts in a band: the model of one frequency in each bin, with shared angles. See docs/band.md."""
