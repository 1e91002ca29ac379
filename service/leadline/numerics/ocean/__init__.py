"""A source's range and depth: the normal modes of the ocean, matched with its wavefront."""
