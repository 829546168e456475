"""The base class of frailty models."""

from mocopula.core._model import DependenceModel


class FrailtyModel(DependenceModel):
    r"""A model whose names are independent, given a latent increasing process :math:`\Lambda`.

    With independent unit exponentials :math:`E_i`, name i fails at
    :math:`X_i = \inf\{t : \Lambda_i(t) \ge E_i\}`.
    """
