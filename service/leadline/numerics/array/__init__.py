"""The array: its steering vectors, beams and aliases."""
