"""Models with an explicit list of shocks."""
