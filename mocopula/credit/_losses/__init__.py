"""The law of a portfolio's loss."""

from mocopula._pickles import old_names

__getattr__ = old_names(__name__)
