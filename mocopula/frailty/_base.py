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
    r"""Base class of the models whose names are independent, given latent factors.

    Each name has a random cumulative hazard :math:`\Lambda_i(t)`, which is built from factors that
    the names share. With independent unit exponential barriers :math:`E_i`, name :math:`i` fails at

    .. math:: X_i = \inf\{t : \Lambda_i(t) \ge E_i\},
              \qquad \text{so that} \qquad
              P(X > x) = E\Bigl[\exp\Bigl(-\sum_i \Lambda_i(x_i)\Bigr)\Bigr].

    Build one of the subclasses. This class adds `latent_paths` to the methods of `DependenceModel`.

    See Also
    --------
    LevyFrailty : One Lévy subordinator drives all names equally.
    FactorLevyFrailty : Each name has a weighted sum of several Lévy subordinators.
    AdditiveFrailty : The factors' increments have laws that change with time.
    SharedFrailty : One random variable multiplies all hazards for life.

    Notes
    -----
    A jump of a shared factor can pass several barriers at once, and those names then fail together.
    Sampling is exact, and uses no time grid. Each subclass states the sizes up to which its
    probabilities are exact.

    References
    ----------
    .. [1] J.-F. Mai and M. Scherer, "Lévy-frailty copulas", *Journal of Multivariate Analysis* 100
       (2009), 1567–1585.
    .. [2] M. Scherer and H. Sloot, "Exogenous shock models: analytical characterization and
       probabilistic construction", *Metrika* 82 (2019), 931–959.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> isinstance(mc.LevyFrailty(bf.Gamma(1.0), dim=3), mc.FrailtyModel)
    True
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
        r"""Draw the latent factors on a grid, together with the failure times that they cause.

        Given the factors, name :math:`i` is alive at a grid time :math:`t` with the probability
        :math:`e^{-\Lambda_i(t)}`, independently of the other names. As a rule, :math:`\Lambda_i` is
        the name's weighted sum of the factors. In a `SharedFrailty` the one factor is the frailty
        itself, which is the same at all times, and :math:`\Lambda_i` is the frailty times the
        name's baseline cumulative hazard.

        Parameters
        ----------
        times : array_like of shape (m,)
            The grid: strictly increasing times, from 0 or later.
        n : int
            The number of paths.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts.

        Returns
        -------
        LatentPaths
            A named tuple of ``factors``, of shape ``(n, m, factors)``, and ``failure_times``, of
            shape ``(n, dim)``. The failure times are exact, not rounded to the grid, and are
            ``inf`` for names that outlive the grid.

        Raises
        ------
        NoExactMethodError
            If a factor's increments cannot be drawn exactly, as for a Bernstein function that is
            given only by a density.
        ValueError
            If the paths would not fit in memory, or would have too many jumps by the end of the
            grid.

        See Also
        --------
        DependenceModel.sample : Draw the failure times alone.
        mocopula.stepwise.advance : Simulate which names are alive, one time step after another.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> model = mc.LevyFrailty(bf.Gamma(1.0), dim=3)
        >>> paths = model.latent_paths(np.linspace(0, 2, 21), 100, rng=1)
        >>> paths.factors.shape, paths.failure_times.shape
        ((100, 21, 1), (100, 3))
        """
        grid, n = _checks.check_grid(times), _checks.check_integer("n", n)
        shape = n, len(grid), self._factor_count
        values = n * (2 * len(grid) * self._factor_count + self.dim)
        _checks.check_memory(f"n={n} paths", values, "draw fewer at a time")
        return draw_paths(self._components, shape, self.dim, grid, _checks.check_rng(rng))
