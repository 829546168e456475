"""Hazard curves from the spreads of credit default swaps."""
