"""Sums, multiples, rescalings and compositions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, product
from mocopula._numerics.rejection import truncated_exponential, until_accepted
from mocopula.bernstein._base import BernsteinFunction, Parts, check_bernstein
from mocopula.bernstein._chain import DeathChain
from mocopula.bernstein._mixing import JumpClasses, JumpSource
from mocopula.core._checks import NoExactMethodError, check_non_negative, check_positive


@dataclass(frozen=True, repr=False)
class Sum(BernsteinFunction):
    """The sum of independent subordinators."""

    summands: tuple[BernsteinFunction, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.summands))

    def _value(self, x: FloatArray) -> FloatArray:
        return np.sum([summand._value(x) for summand in self.summands], axis=0)

    def _limit(self) -> float:
        return sum(summand._limit() for summand in self.summands)

    def _parts(self) -> Parts:
        drifts, killings, terms = zip(*(each._parts() for each in self.summands), strict=True)
        return Parts(sum(drifts), sum(killings), sum(terms, ()))

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return np.sum([summand._increments(dt, rng) for summand in self.summands], axis=0)


def add(*functions: BernsteinFunction) -> Sum:
    """Return one flat sum."""
    nested = (each.summands if isinstance(each, Sum) else (each,) for each in functions)
    return Sum(sum(nested, ()))


@dataclass(frozen=True, repr=False)
class Multiple(BernsteinFunction):
    """A subordinator on a faster clock."""

    factor: float
    function: BernsteinFunction

    def __post_init__(self) -> None:
        self._store(factor=check_non_negative("factor", self.factor))

    def __repr__(self) -> str:
        return f"{self.factor!r} * {_operand(self.function)}"

    def _value(self, x: FloatArray) -> FloatArray:
        return product(self.factor, self.function._value(x))

    def _limit(self) -> float:
        return float(product(self.factor, self.function._limit()))

    def _parts(self) -> Parts:
        return self.function._parts().scaled(self.factor)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.function._increments_over(self.factor * dt, rng)


@dataclass(frozen=True, repr=False)
class Rescaled(BernsteinFunction):
    """A subordinator multiplied by a constant."""

    function: BernsteinFunction
    factor: float

    def __post_init__(self) -> None:
        self._store(factor=check_positive("factor", self.factor))

    def __repr__(self) -> str:
        return f"{_operand(self.function)}.rescaled({self.factor!r})"

    def _value(self, x: FloatArray) -> FloatArray:
        return self.function._values(product(self.factor, x))

    def _limit(self) -> float:
        return self.function._limit()

    def _parts(self) -> Parts:
        return self.function._parts().scaled(1.0, self.factor)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.factor * self.function._increments(dt, rng)


@dataclass(frozen=True, repr=False)
class Composition(BernsteinFunction):
    """The subordinator of `inner`, on the clock of `outer`'s."""

    outer: BernsteinFunction
    inner: BernsteinFunction

    def __post_init__(self) -> None:
        check_bernstein("inner", self.inner)

    def __repr__(self) -> str:
        return f"{_operand(self.outer)}.compose({self.inner!r})"

    def _value(self, x: FloatArray) -> FloatArray:
        return self.outer._values(self.inner._value(x))

    def _limit(self) -> float:
        return float(self.outer(self.inner._limit()))

    def _parts(self) -> Parts:
        outer, inner = self.outer._parts(), self.inner._parts()
        if self.inner._unit_value == 0:
            return Parts()
        if not (inner.terms or inner.killing):
            return outer.scaled(1.0, inner.drift)
        if not outer.terms:
            faster = inner.scaled(outer.drift)
            return faster._replace(killing=faster.killing + outer.killing)
        return super()._parts()

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        raise NoExactMethodError(f"the composition {self!r} has no known Lévy density")

    def _rates(self, chain: DeathChain) -> FloatArray:
        return self.outer._parts().rates(chain.with_rates(self.inner._parts().rates(chain)))

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.inner._increments_over(self.outer._increments(dt, rng), rng)

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        return JumpClasses.single(self._lethal_jumps(weight))

    def _lethal_jumps(self, weight: float) -> JumpSource:
        inner, inner_rate = self.inner, float(self.inner(weight))
        lengths_of = self.outer._parts().lethal_jumps(inner_rate)
        inner_jumps = inner._parts().lethal_jumps(weight)

        def draw(n: int, rng: np.random.Generator) -> FloatArray:
            # A jump is the inner increment over an outer jump, given that it kills.
            lengths, jumps = lengths_of(n, rng), np.empty(n)
            short = lengths < 1 / inner_rate
            jumps[~short] = conditioned(inner._increments_over, lengths[~short], weight, True, rng)
            # Rejection would seldom succeed here, so split at the first inner jump that kills.
            lengths = lengths[short]
            quiet = truncated_exponential(np.array(inner_rate), lengths, rng)
            jumps[short] = (
                conditioned(inner._increments_over, quiet, weight, False, rng)
                + inner_jumps(len(quiet), rng)
                + inner._increments_over(np.maximum(lengths - quiet, 0), rng)
            )
            return jumps

        return draw


def conditioned(
    draw: Callable[[FloatArray, np.random.Generator], FloatArray],
    spans: FloatArray,
    weight: float,
    kills: bool,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw increments, given whether they kill any of some names with this total weight."""

    def propose(rows: IndexArray) -> tuple[FloatArray, BoolArray]:
        increments = draw(spans[rows], rng)
        return increments, (rng.exponential(1 / weight, len(rows)) < increments) == kills

    return until_accepted(propose, len(spans))


def _operand(function: BernsteinFunction) -> str:
    return f"({function!r})" if isinstance(function, Sum | Multiple) else repr(function)
