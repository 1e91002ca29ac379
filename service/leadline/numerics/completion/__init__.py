"""Hankel-structured matrix completion in the l1 or l2 norm."""
