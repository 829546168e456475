"""The base class of Bernstein functions."""

import math
import numbers
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, IndexArray, Seed
from mocopula._numerics.quadrature import QuadratureError
from mocopula.bernstein._chain import DeathChain, IndependentChain
from mocopula.bernstein._differences import GuardedChain
from mocopula.bernstein._mixing import JumpClasses, JumpSource, Measure, from_density
from mocopula.bernstein._power import TemperedPower
from mocopula.core import _checks
from mocopula.core._checks import NoExactMethodError
from mocopula.core._frozen import Frozen

_HIGHEST_ORDER = 10**6


class Term(NamedTuple):
    """The summand weight * function(scale * x)."""

    weight: float
    scale: float
    function: "BernsteinFunction"

    def tempered_power(self) -> TemperedPower | None:
        """Return the summand's Lévy density, if it has that form and stays within range."""
        power = self.function._tempered_power()
        if power is None or 0 < power.rate / self.scale < 1e-290:
            return None
        slope = self.weight * power.slope * self.scale**power.alpha
        return TemperedPower(slope, power.alpha, power.rate / self.scale)


class Parts(NamedTuple):
    """A function as drift, killing and terms that the algebra cannot take further apart."""

    drift: float = 0.0
    killing: float = 0.0
    terms: tuple[Term, ...] = ()

    def scaled(self, weight: float, scale: float = 1.0) -> "Parts":
        """Return the parts of weight * psi(scale * x)."""
        terms = tuple(Term(weight * w, scale * s, function) for w, s, function in self.terms)
        return Parts(weight * scale * self.drift, weight * self.killing, terms if weight else ())

    def rates(self, chain: DeathChain) -> FloatArray:
        """Return the shock-size rates of the chain on this subordinator's clock."""
        rates = self.drift * chain.rates + self.killing * chain.everyone
        for weight, scale, function in self.terms:
            rates += weight * function._rates(chain if scale == 1 else chain.faster(scale))
        return rates

    def function(self) -> "BernsteinFunction":
        """Return the sum of the parts."""
        from mocopula.bernstein._elementary import Drift, Killing

        summands: list[BernsteinFunction] = [Drift(self.drift)] if self.drift else []
        summands += [Killing(self.killing)] if self.killing else []
        summands += [weight * function.rescaled(scale) for weight, scale, function in self.terms]
        return sum(summands) or Drift(0.0)

    def lethal_jumps(self, weight: float) -> JumpSource:
        """Return a source of the jumps that kill some name, among names of this total weight.

        Their law is (1 - exp(-weight u)) ν(du) / ψ(weight). Drift gives 0, and killing infinity.
        """
        masses = [w * float(function(scale * weight)) for w, scale, function in self.terms]
        chances = np.array([*masses, self.drift * weight, self.killing])
        sources = [function._lethal_jumps(scale * weight) for _, scale, function in self.terms]

        def draw_term(index: int, n: int, rng: np.random.Generator) -> FloatArray:
            with np.errstate(over="ignore", divide="ignore"):
                return self.terms[index].scale * sources[index](n, rng)

        if len(sources) == 1 and not (self.drift or self.killing):
            return partial(draw_term, 0)

        def draw(n: int, rng: np.random.Generator) -> FloatArray:
            chosen = rng.choice(len(chances), n, p=chances / chances.sum())
            jumps = np.where(chosen == len(sources), 0.0, np.inf)
            for index in range(len(sources)):
                jumps[chosen == index] = draw_term(index, int((chosen == index).sum()), rng)
            return jumps

        return draw

    def lethal_classes(self, weight: float, least: float) -> JumpClasses:
        """Return `lethal_jumps` by size, without drift, for names with at least some weight."""
        parts = [own._lethal_classes(s * weight, s * least) for _, s, own in self.terms]
        masses = [w * float(own(s * weight)) for w, s, own in self.terms]
        shares = np.concatenate(
            [*(m * p.shares for m, p in zip(masses, parts, strict=True)), [self.killing]]
        )
        offsets = np.cumsum([0, *(len(part.shares) for part in parts)])

        def draw(classes: IndexArray, readings: FloatArray, rng: np.random.Generator) -> FloatArray:
            jumps, owners = (
                np.full(len(classes), np.inf),
                np.searchsorted(offsets, classes, "right"),
            )
            for index, (term, part) in enumerate(zip(self.terms, parts, strict=True)):
                own = np.flatnonzero(owners == index + 1)
                with np.errstate(over="ignore", divide="ignore"):
                    jumps[own] = term.scale * part.draw(
                        classes[own] - offsets[index], readings[own], rng
                    )
            return jumps

        return JumpClasses(shares / shares.sum(), draw)


class BernsteinFunction(Frozen):
    r"""The Laplace exponent of a subordinator, and the base class of all Bernstein functions.

    A subordinator :math:`\Lambda` is a non-decreasing Lévy process. Its Bernstein function
    :math:`\psi` is defined by :math:`E[e^{-x \Lambda_t}] = e^{-t \psi(x)}`. In a
    `~mocopula.LevyFrailty`, :math:`\Lambda` is the cumulative hazard that all names share. Each
    name then fails at the rate :math:`\psi(1)`, and the first of k names at the rate
    :math:`\psi(k)`.

    Evaluate the function as ``psi(x)``, for a number or an array ``x >= 0``. The sum ``psi + phi``
    is the Bernstein function of the sum of independent subordinators. The multiple ``c * psi``,
    for ``c >= 0``, is that of the subordinator run ``c`` times as fast.

    See Also
    --------
    Drift, Killing : The subordinators without ordinary jumps.
    Poisson, Exponential, Pareto, CompoundPoisson : Those with finitely many jumps per unit time.
    Gamma, InverseGaussian, Stable, TemperedStable : Those with infinitely many.
    FromLevyDensity, FromStieltjesDensity : Functions from a density of your own.

    Notes
    -----
    Every Bernstein function has the Lévy–Khintchine representation [1]_

    .. math:: \psi(x) = a 1_{x > 0} + b x + \int_0^\infty (1 - e^{-xu}) \, \nu(du).

    The killing rate :math:`a` is the rate of a jump to infinity, the drift :math:`b` is the speed
    of growth between jumps, and the Lévy measure :math:`\nu` gives the rate of jumps of each size.

    To write your own pure-jump process, subclass this class and supply
    ``_log_levy_density(jump)`` and, if :math:`\psi` has a closed form, ``_value(x)``. Both receive
    arrays of positive numbers.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> psi = bf.Drift(0.1) + 0.5 * bf.Gamma(1.0)
    >>> psi([0, 1, 2]).round(4)
    array([0.    , 0.4466, 0.7493])
    """

    # Lets NumPy's scalars defer to __rmul__.
    __array_ufunc__ = None

    def _log_levy_density(self, jump: FloatArray) -> FloatArray:
        raise TypeError(f"{type(self).__name__} must define _log_levy_density")

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        power = self._tempered_power()
        return power.levy_density(jump) if power else np.exp(self._log_levy_density(jump))

    def _stieltjes_density(self, x: FloatArray) -> FloatArray:
        raise NoExactMethodError(f"{self!r} has no known Stieltjes density")

    def _measure(self) -> Measure:
        return from_density(lambda jump: np.exp(self._log_levy_density(jump)), is_stieltjes=False)

    def _value(self, x: FloatArray) -> FloatArray:
        return self._measure().values(x)

    def _limit(self) -> float:
        """Return ψ(∞): the intensity of jumps, or infinity for an infinite activity or a drift."""
        near, far = self._value(np.array([1e30, 1e60]))
        return float(far) if far - near <= 1e-9 * far else math.inf

    def _rates(self, chain: DeathChain) -> FloatArray:
        return self._measure().rates(chain)

    def _parts(self) -> Parts:
        return Parts(terms=(Term(1.0, 1.0, self),))

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw one increment for each positive, finite length of time."""
        raise NoExactMethodError(
            f"{self!r} is known by its density alone, which gives no exact increments; "
            "for a finite intensity, use a multiple of CompoundPoisson"
        )

    def _tempered_power(self) -> TemperedPower | None:
        """Return the Lévy density, if it has this form."""
        return None

    def _lethal_jumps(self, weight: float) -> JumpSource:
        """As `Parts.lethal_jumps`, for a function that is a single term."""
        if power := self._tempered_power():
            return lambda n, rng: power.lethal_jumps(np.full(n, weight), rng)
        return self._measure().lethal_jumps(weight)

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        """As `Parts.lethal_classes`, for a function that is a single term."""
        power = self._tempered_power()
        return (power.levy_measure() if power else self._measure()).lethal_classes(weight, least)

    def _increments_over(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        """As `_increments`, for times that may be zero or infinite."""
        result = np.where((dt == np.inf) & (self._unit_value > 0), np.inf, 0.0)
        ordinary = (dt > 0) & (dt < np.inf)
        with np.errstate(over="ignore"):
            result[ordinary] = self._increments(dt[ordinary], rng)
        return result

    def _values(self, x: FloatArray) -> FloatArray:
        """As `_value`, for points that may be zero or infinite."""
        result = np.zeros(x.shape)
        ordinary = (x > 0) & (x < np.inf)
        try:
            if count := np.count_nonzero(ordinary):
                result[ordinary] = self._value(x[ordinary])
            if count < x.size and (x == np.inf).any():
                result[x == np.inf] = self._limit()
        except QuadratureError as error:
            raise ValueError(f"{self!r} cannot be evaluated: {error}") from None
        return result

    @cached_property
    def _unit_value(self) -> float:
        return float(self._values(np.ones(1))[0])

    def __call__(self, x: ArrayLike) -> FloatArray:
        """Evaluate the Bernstein function.

        Parameters
        ----------
        x : float or array_like
            Points from 0 to ``inf``.

        Returns
        -------
        float or numpy.ndarray
            The values ψ(x), in the shape of `x`. At ``inf`` the value is the limit.
        """
        return self._values(_checks.check_array("x", x, 0))[()]

    def __add__(self, other: "BernsteinFunction") -> "BernsteinFunction":
        from mocopula.bernstein._algebra import add

        return add(self, other) if isinstance(other, BernsteinFunction) else NotImplemented

    def __radd__(self, other: Any) -> "BernsteinFunction":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "BernsteinFunction":
        from mocopula.bernstein._algebra import Multiple

        return Multiple(factor, self) if isinstance(factor, numbers.Real) else NotImplemented

    __rmul__ = __mul__

    def rescaled(self, factor: float) -> "BernsteinFunction":
        """Return the Bernstein function ``psi(factor * x)``.

        Its subordinator is this one multiplied by `factor`, so the jumps change their size and keep
        their rate. In contrast, ``factor * psi`` changes their rate and keeps their size.

        Parameters
        ----------
        factor : float
            The positive number by which the argument is multiplied.

        Returns
        -------
        BernsteinFunction
            The rescaled function.

        See Also
        --------
        compose, normalized

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> psi = bf.Gamma(1.0)
        >>> print(f"{psi.rescaled(3)(1):.4f} {psi(3):.4f}")
        1.3863 1.3863
        """
        from mocopula.bernstein._algebra import Rescaled

        return Rescaled(self, factor)

    def compose(self, inner: "BernsteinFunction") -> "BernsteinFunction":
        """Return the composition ``psi(inner(x))``, which is a Bernstein function again.

        Its subordinator is that of `inner`, evaluated at the random time that this function's
        subordinator has reached. The two are independent.

        Parameters
        ----------
        inner : BernsteinFunction
            The function that is applied first.

        Returns
        -------
        BernsteinFunction
            The composition. In general its Lévy and Stieltjes densities are not available.

        See Also
        --------
        rescaled

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> psi = bf.Gamma(1.0).compose(bf.Stable(0.5))  # log(1 + sqrt(x))
        >>> print(f"{psi(4):.4f}")
        1.0986
        """
        from mocopula.bernstein._algebra import Composition

        return Composition(self, inner)

    def normalized(self, by: str = "scale") -> "BernsteinFunction":
        """Return a version of the function with ψ(1) = 1.

        In a `~mocopula.LevyFrailty` built on the result, every name has a unit exponential
        lifetime.

        Parameters
        ----------
        by : {"scale", "drift", "killing"}, default "scale"
            How to reach ψ(1) = 1. ``"scale"`` divides by ψ(1), which keeps the copula. ``"drift"``
            adds the missing amount 1 − ψ(1) as drift, which weakens the dependence. ``"killing"``
            adds it as killing, which strengthens the dependence.

        Returns
        -------
        BernsteinFunction
            A function whose value at 1 is 1.

        Raises
        ------
        ValueError
            If ψ(1) is 0 with ``by="scale"``, or is above 1 with the other choices.

        See Also
        --------
        rescaled, Drift, Killing

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> psi = bf.Exponential(1.0)
        >>> psi.normalized()
        2.0 * Exponential(rate=1.0)
        >>> psi.normalized(by="drift")
        Exponential(rate=1.0) + Drift(rate=0.5)
        """
        from mocopula.bernstein._elementary import Drift, Killing

        value = self._unit_value
        if _checks.check_choice("by", by, ("scale", "drift", "killing")) == "scale":
            if value == 0:
                raise ValueError(f"{self!r} is zero, so no multiple of it has psi(1) = 1")
            return self if value == 1 else (1 / value) * self
        if value > 1 + 1e-15:
            raise ValueError(f'by="{by}" needs psi(1) <= 1, got {value!r}; use by="scale"')
        return self if value >= 1 else self + (Drift if by == "drift" else Killing)(1 - value)

    def shock_size_rates(self, dim: int) -> FloatArray:
        r"""Return the rates at which exactly 1, 2, ... names fail together, while all are alive.

        A Lévy frailty is an exchangeable Marshall–Olkin law. These are the total rates of its
        shocks of each size.

        Parameters
        ----------
        dim : int
            The number :math:`d` of names.

        Returns
        -------
        numpy.ndarray of shape (dim,)
            Entry ``k - 1`` is the total rate, per unit of time, of the shocks that hit exactly k
            names. The entries sum to :math:`\psi(d)`.

        Raises
        ------
        ValueError
            If the integrals fail, or if a subclass's values disagree with its Lévy density.

        See Also
        --------
        difference : The rate of the shock to one given set of names.
        mocopula.ExchangeableMarshallOlkin

        Notes
        -----
        With :math:`\Delta` the forward difference with step 1, the rate for the size k is

        .. math:: \eta_k = \binom{d}{k} (-1)^{k-1} \Delta^k \psi(d - k).

        Taking these differences would lose all digits for large d. They are computed as integrals
        of positive functions instead [1]_, and stay accurate for thousands of names. See
        :doc:`/accuracy`.

        References
        ----------
        .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin
           distributions", *Dependence Modeling* 10 (2022), 308–343.

        Examples
        --------
        Drift hits one name at a time, and killing hits all at once:

        >>> from mocopula import bernstein as bf
        >>> (bf.Drift(0.5) + bf.Killing(0.25)).shock_size_rates(3)
        array([1.5 , 0.  , 0.25])
        """
        return self._shock_size_rates(_checks.check_dim(dim), with_drift=True)

    def _shock_size_rates(self, dim: int, *, with_drift: bool) -> FloatArray:
        _checks.check_memory(f"dim={dim}", 100 * dim, "use fewer names")
        parts = self._parts()
        try:
            rates = parts._replace(drift=0.0).rates(IndependentChain(dim))
        except QuadratureError as error:
            raise ValueError(f"{self!r} gives no shock-size rates: {error}") from None
        total = expected = float(rates.sum()) + dim * parts.drift
        # The package's closed forms need no check.
        if not all(term.function._tempered_power() for term in parts.terms) or not total < math.inf:
            expected = float(self(dim))
        if not math.isclose(total, expected, rel_tol=1e-8, abs_tol=1e-280):
            raise ValueError(
                f"{self!r} disagrees with its own density: psi({dim}) is {expected!r}, but the "
                f"rates sum to {total!r}"
            )
        rates[0] += dim * parts.drift * with_drift
        return rates

    def difference(self, order: ArrayLike, x: ArrayLike) -> FloatArray:
        r"""Return the iterated difference :math:`(-1)^{k-1} \Delta^k \psi(x)`.

        Here :math:`\Delta \psi(x) = \psi(x + 1) - \psi(x)`. In a Lévy frailty of d names, the value
        at :math:`x = d - k` is the rate of the shock that hits one given set of k names.

        Parameters
        ----------
        order : int or array_like of int
            The order :math:`k`, from 1 to 1,000,000.
        x : float or array_like
            Points that are not negative. They must broadcast with `order`.

        Returns
        -------
        float or numpy.ndarray
            The differences, which are never negative, in the broadcast shape.

        See Also
        --------
        shock_size_rates : The total rates of the shocks of each size.

        Notes
        -----
        Apart from the terms for drift and killing, the result is the integral
        :math:`\int_0^\infty e^{-xu} (1 - e^{-u})^k \, \nu(du)` over the Lévy measure. Nothing is
        subtracted in computing it, so it keeps its relative accuracy at any order.

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> psi = bf.Gamma(1.0)
        >>> print(f"{psi.difference(1, 2):.6f} {psi(3) - psi(2):.6f}")
        0.287682 0.287682
        >>> print(f"{psi.difference(100, 25):.6e}")
        3.857292e-29
        """
        orders, points = _checks.check_array("order", order, 1), _checks.check_array("x", x, 0)
        if orders.max(initial=1) > _HIGHEST_ORDER or (orders % 1 != 0).any():
            raise ValueError(
                f"order must be whole, and at most {_HIGHEST_ORDER:,}, got {order!r:.80}"
            )
        orders, points = np.broadcast_arrays(orders, points.clip(max=1e290))
        parts, result = self._parts(), np.empty(points.shape)
        try:
            for place in np.ndindex(points.shape):
                names, guard = int(orders[place]), float(points[place])
                chain = GuardedChain(names, guard) if guard else IndependentChain(names)
                result[place] = parts.rates(chain)[names - 1]
        except QuadratureError as error:
            raise ValueError(f"{self!r} gives no differences: {error}") from None
        return result[()]

    def levy_density(self, jump: ArrayLike) -> FloatArray:
        """Return the density of the Lévy measure, which is the rate of jumps of each size.

        Drift and killing do not contribute to it.

        Parameters
        ----------
        jump : float or array_like
            Jump sizes, positive and finite.

        Returns
        -------
        float or numpy.ndarray
            The expected number of jumps per unit of time and of size, in the shape of `jump`.

        Raises
        ------
        mocopula.NoExactMethodError
            If some jump size has positive probability, as for `Poisson`, or if the function is
            a composition that does not reduce to a multiple or a rescaling.

        See Also
        --------
        stieltjes_density
        FromLevyDensity : Build a Bernstein function from such a density.

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> print(f"{bf.Gamma(1.0).levy_density(2.0):.6f}")  # exp(-2) / 2
        0.067668
        """
        sizes = _positive("jump", jump)
        terms = (w / s * own._levy_density(sizes.ravel() / s) for w, s, own in self._parts().terms)
        with np.errstate(over="ignore"):
            return sum(terms, np.zeros(sizes.size)).reshape(sizes.shape)[()]

    def stieltjes_density(self, x: ArrayLike) -> FloatArray:
        r"""Return the density of the Stieltjes measure of a complete Bernstein function.

        This is the function :math:`\sigma` for which, apart from drift and killing,
        :math:`\psi(z) = \int_0^\infty \frac{z}{z + x} \sigma(x) \, dx`.

        Parameters
        ----------
        x : float or array_like
            Points that are positive and finite.

        Returns
        -------
        float or numpy.ndarray
            The density, in the shape of `x`.

        Raises
        ------
        mocopula.NoExactMethodError
            If no density is known. It is known for `Gamma`, `InverseGaussian`, `Stable`,
            `TemperedStable` and `FromStieltjesDensity`, and for their sums, multiples and
            rescalings, with or without drift and killing.

        See Also
        --------
        levy_density
        FromStieltjesDensity : Build a Bernstein function from such a density.

        Examples
        --------
        >>> from mocopula import bernstein as bf
        >>> bf.Gamma(1.0).stieltjes_density([0.5, 4.0])
        array([0.  , 0.25])
        """
        points = _positive("x", x)
        terms = (
            w * s * own._stieltjes_density(points.ravel() * s) for w, s, own in self._parts().terms
        )
        return sum(terms, np.zeros(points.size)).reshape(points.shape)[()]

    def sample_increments(self, dt: float, n: int, *, rng: Seed = None) -> FloatArray:
        r"""Draw independent increments of the subordinator over a given length of time.

        Parameters
        ----------
        dt : float
            The length of time, finite and not negative.
        n : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
            the draws differ from call to call.

        Returns
        -------
        numpy.ndarray of shape (n,)
            Draws of :math:`\Lambda_{dt}`, with ``inf`` where the process was killed. Their
            cumulative sum is a path of the subordinator on a grid with the step `dt`.

        Raises
        ------
        mocopula.NoExactMethodError
            If the function is known only by a density, as `FromLevyDensity` and
            `FromStieltjesDensity` are, or if far too many single jumps would have to be added.

        See Also
        --------
        mocopula.FrailtyModel.latent_paths : Draw the paths of a frailty model's processes.

        Notes
        -----
        The draws are exact: small jumps are not cut off. The cost of a draw does not grow with
        `dt`, except for `Pareto` and `CompoundPoisson`, which add up their jumps one by one.

        Examples
        --------
        >>> import numpy as np
        >>> from mocopula import bernstein as bf
        >>> psi = bf.Gamma(1.0)
        >>> increments = psi.sample_increments(2.0, 100_000, rng=1)
        >>> print(f"{np.exp(-increments).mean():.2f} {np.exp(-2.0 * psi(1)):.2f}")
        0.25 0.25
        """
        dt, n = _checks.check_non_negative("dt", dt), _checks.check_integer("n", n)
        _checks.check_memory(f"n={n}", n, "draw fewer at a time")
        generator = _checks.check_rng(rng)
        increments = np.full(n, dt)
        for part in np.split(increments, range(1 << 18, n, 1 << 18)):
            part[:] = self._increments_over(part, generator)
        return increments


def _positive(name: str, values: ArrayLike) -> FloatArray:
    array = _checks.check_array(name, values, 0, finite=True)
    if not array.all():
        raise ValueError(f"{name} must be positive, got 0")
    return array


def check_bernstein(name: str, candidate: Any) -> BernsteinFunction:
    """Return `candidate`, which is a `BernsteinFunction`."""
    if not isinstance(candidate, BernsteinFunction):
        raise TypeError(f"{name} must be a BernsteinFunction, got {candidate!r:.80}")
    return candidate
