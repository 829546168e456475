"""The univariate laws, and the map from one set of them to another."""

from mocopula._pickles import old_names

__getattr__ = old_names(__name__)
