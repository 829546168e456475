"""Conditional laws of the Gaussian and the t copula."""
