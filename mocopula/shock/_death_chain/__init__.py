"""The chain of the number alive among exchangeable names."""
