"""The law of a random set of names and of its summed amounts, at fixed bounds."""
