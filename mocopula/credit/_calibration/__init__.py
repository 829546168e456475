"""Dependence from market quotes."""

from mocopula._pickles import old_names

__getattr__ = old_names(__name__)
