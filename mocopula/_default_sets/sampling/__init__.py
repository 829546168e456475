"""Draws of the set of failed names, at a cost that grows with the failures and not the names."""
