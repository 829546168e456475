"""Factors whose events fail each name with some probability, at once or later."""

from mocopula._pickles import old_names

__getattr__ = old_names(__name__)
