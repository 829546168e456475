"""The base class of shock models."""

from mocopula.core._model import DependenceModel


class ShockModel(DependenceModel):
    r"""A model in which :math:`X_i` is the earliest hit that independent shocks deal to name i."""
