"""The base class of frailty models."""

from numpy.typing import ArrayLike

from mocopula._default_sets.sampling.base import SetSampler
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core import _checks
from mocopula.core._model import DependenceModel
from mocopula.frailty._component import FactorComponent
from mocopula.frailty._jumps import jump_sampler
from mocopula.frailty._paths import LatentPaths, draw_paths


class FrailtyModel(DependenceModel):
    r"""A model whose names are independent, given latent increasing processes.

    With independent unit exponentials :math:`E_i`, name i fails at
    :math:`X_i = \inf\{t : \Lambda_i(t) \ge E_i\}`, where :math:`\Lambda_i` is its weighted sum of
    the factors.
    """

    @property
    def _components(self) -> list[FactorComponent]:
        """The independent summands of the factors. A model without any has its own paths."""
        raise NotImplementedError

    @property
    def _factor_count(self) -> int:
        return 1

    def _set_sampler(self, x: FloatArray) -> SetSampler | None:
        return jump_sampler(self._components, x)

    def latent_paths(self, times: ArrayLike, n: int, *, rng: Seed = None) -> LatentPaths:
        r"""Draw the factors on a grid, together with the failure times that they drive.

        Given the paths, name i is alive at a grid time t with probability
        :math:`e^{-\Lambda_i(t)}`, independently of the others. The failure times are exact, and
        not rounded to the grid. A factor known by a bare density has no exact paths.

        Parameters
        ----------
        times : array_like
            The grid, strictly increasing from 0 or later.
        n : int
            The number of paths.
        rng : seed or numpy.random.Generator, optional
            Whatever `numpy.random.default_rng` takes.
        """
        grid, n = _checks.check_grid(times), _checks.check_integer("n", n)
        shape = n, len(grid), self._factor_count
        values = n * (2 * len(grid) * self._factor_count + self.dim)
        _checks.check_memory(f"n={n} paths", values, "draw fewer at a time")
        return draw_paths(self._components, shape, self.dim, grid, _checks.check_rng(rng))
