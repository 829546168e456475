"""Markov chains on the set of failed names."""

from mocopula._pickles import publish
from mocopula.markov._default import MarkovDefault
from mocopula.markov._looping import LoopingDefault

__all__ = ["LoopingDefault", "MarkovDefault"]

publish(globals(), "mocopula")
