"""The Gaussian and the Student t copula."""
