"""Prices and sensitivities, exact or simulated."""
