"""What frailty models with a matrix of weights share."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from mocopula._default_sets.forward_recursion import ForwardRecursion
from mocopula._default_sets.mixture import FrailtyMixture
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.lattice import TreeLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    batches,
    bits_of,
    equal_rows,
    product,
    read_only,
)
from mocopula._numerics.sparse import incidence_of
from mocopula._numerics.symmetry import labels_of, labels_of_keys, like_rows
from mocopula._numerics.work import Effort, cost
from mocopula._tables.labels import aligned, first_labels
from mocopula.bernstein import AdditiveProcess
from mocopula.core import _fallbacks
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError, check_matrix
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler, Transitions, WeightedSampler
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import add_hazards, shared_margins
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._component import FactorComponent, components_of
from mocopula.frailty._factors import hierarchy, single_factor, tree
from mocopula.frailty._factors.given import weighted_victims
from mocopula.frailty._factors.samplers import Layer, fill_earliest, layers_of
from mocopula.frailty._importance import aimed_jumps
from mocopula.shock._death_chain.sets import chain_effort
from mocopula.shock._given import with_constant_rates
from mocopula.shock._listed import boxes
from mocopula.shock._listed.given import listed_sampler
from mocopula.shock._poisson_law import PoissonShockLaw
from mocopula.shock._survivors import ListedSurvivors


def check_factors(name: str, factors: Any, weights: Any) -> tuple[Any, ...]:
    """Return the factors in the order of the weights' columns. A single one stands for itself."""
    if hasattr(weights, "columns"):
        factors = aligned(weights=getattr(weights, "T", None), **{name: factors})[1]
    listed = tuple(factors) if isinstance(factors, Iterable) else (factors,)
    if not listed:
        raise ValueError(f"{name} must hold at least one factor")
    return listed


def _first_failure(loads: Iterable[tuple[FactorComponent, float]]) -> Margin:
    """Return the law of the first failure among names with these total weights on components."""
    return add_hazards((1, each.process._first_failure(weight)) for each, weight in loads)


class WeightedFactors(PoissonShockLaw, FrailtyModel):
    """Name i is driven by the sum over k of ``weights[i, k]`` times factor k."""

    def _combine(
        self, factors: tuple[Any, ...], processes: list[AdditiveProcess], weights: Any
    ) -> None:
        self._pandas_index = first_labels(weights)
        if len(factors) == 1 and np.ndim(weights) == 1:
            weights = np.reshape(weights, (-1, 1))
        self._factors, self._processes = factors, processes
        self._matrix = check_matrix("weights", weights, 0)
        if self._matrix.shape[1] != len(factors):
            raise ValueError(
                f"weights must have shape (dim, {len(factors)}), with a column for each factor, "
                f"got {self._matrix.shape}"
            )
        if ((self._matrix.data < 1e-100) | (self._matrix.data > 1e100)).any():
            raise ValueError("weights must be 0, or lie between 1e-100 and 1e100")

    @property
    def _given_weights(self) -> Any:
        return self.weights if np.prod(self._matrix.shape) <= 10**5 else self._matrix

    @property
    def dim(self) -> int:
        """The number of names."""
        return int(self._matrix.shape[0])

    @property
    def weights(self) -> FloatArray:
        """The weight of each name on each factor, as a dense array of shape ``(dim, factors)``."""
        return read_only(self._matrix.toarray())

    @property
    def _factor_count(self) -> int:
        return len(self._factors)

    @cached_property
    def _components(self) -> list[FactorComponent]:
        cuts = self._matrix.indptr[1:-1]
        columns = np.split(self._matrix.indices, cuts), np.split(self._matrix.data, cuts)
        factors = enumerate(zip(self._processes, *columns, strict=True))
        return [each for index, factor in factors for each in components_of(index, *factor)]

    def _margins_from(self, components: list[FactorComponent]) -> Margins:
        if all(isinstance(component.clock, ConstantHazard) for component in components):
            rates = np.zeros(self.dim)
            for component in components:
                speed = component.clock.hazard(0)
                rates[component.names] += component.process._exponent(speed, component.weights)
            return Margins(rates, self.dim)
        loads: list[list[tuple[FactorComponent, float]]] = [[] for _ in range(self.dim)]
        for each in components:
            for name, weight in zip(each.names.tolist(), each.weights.tolist(), strict=True):
                loads[name].append((each, weight))
        return shared_margins(map(tuple, loads), _first_failure)

    @cached_property
    def margins(self) -> Margins:
        """The law of each name's failure time, as a sequence of ``dim`` margins."""
        return self._margins_from(self._components)

    def _marginal(self, indices: IndexArray) -> Self:
        return type(self)(self._factors, self._matrix[indices])  # type: ignore[call-arg]

    @cached_property
    def _layers(self) -> list[Layer]:
        return layers_of(self._components, self.dim)

    def _build_sampler(self, method: str) -> Sampler:
        # The set-up is done here, before threads share the layers.
        for layer in self._layers:
            _ = layer.plan
        return partial(fill_earliest, self._layers)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        for layer in self._layers:
            layer.strike(alive, start, dt, rng)

    def _restarted(self, names: IndexArray, present: float) -> Self | None:
        return self._marginal(names) if self._has_constant_rates else None

    def _sampler_given(self, history: History) -> Sampler | None:
        victims = partial(weighted_victims, self._components, self.dim)
        if self._has_constant_rates and (draw := with_constant_rates(victims, history)):
            return draw
        return listed_sampler(*self._shock_list, history) if self.dim <= self._most_listed else None

    def _logsf(self, x: FloatArray) -> FloatArray:
        # Between consecutive bounds, the names whose bounds lie later must see no lethal jump.
        total = np.zeros(len(x))
        for component in self._components:
            bounds = x[:, component.names]
            order = np.argsort(-bounds, axis=1)
            after = component.clock._cumulative_hazard(np.take_along_axis(bounds, order, axis=1))
            before = np.pad(after[:, 1:], ((0, 0), (0, 1)))
            weights = np.cumsum(component.weights[order], axis=1)
            total += component.process._gain(before, after, weights).sum(axis=1)
        return -total

    def _event_rates(self, paths: Paths) -> FloatArray:
        events, rates = paths.events, np.zeros(len(paths.events.rows))
        for part in batches(len(rates), 1 << 20, self.dim):
            rows, times = events.rows[part], events.times[part]
            hit = events.of_entries[rows] == np.arange(part.start, part.stop)[:, None]
            spared = (paths.times[rows] >= times[:, None]) & ~hit
            for each in self._components:
                own_hit = hit[:, each.names]
                own = np.flatnonzero(own_hit.sum(axis=1) == events.sizes[part])
                others = spared[own][:, each.names] @ each.weights
                rates[part][own] += each.shock_rates(own_hit[own], others, times[own])
        return rates

    def _shock_hazards(self, hit: BoolArray) -> list[Margin]:
        """Return the hazard of the shock to each subset that a row marks."""
        terms: list[list[Margin]] = [[] for _ in hit]
        for component in self._components:
            own_hit = hit[:, component.names]
            if len(rows := np.flatnonzero(own_hit.sum(axis=1) == hit.sum(axis=1))):
                hazards = component.process._shocks(component.weights, own_hit[rows])
                for row, hazard in zip(rows, hazards, strict=True):
                    terms[row].append(hazard)
        return [add_hazards((1, hazard) for hazard in own) for own in terms]

    @property
    def _most_listed(self) -> int:
        # A Sato process needs one quadrature for each shock and time.
        return 8 if any(component.is_sato for component in self._components) else 12

    @cached_property
    def _shock_list(self) -> tuple[csr_array, Margins]:
        if self.dim > self._most_listed:
            raise NoExactMethodError(
                f"beyond {self._most_listed} names, a frailty with unequal weights or several "
                "factors has an exact law only with its own margins, at one time for all names, "
                "and with factors on nested groups that have even weights or a known law; this one "
                f"has {self.dim:,} names; {SIMULATE_INSTEAD}"
            )
        subsets = bits_of(self.dim)[1:]
        hazards = Margins(tuple(self._shock_hazards(subsets)), len(subsets))
        if hazards.rates is not None:
            hazards = Margins(hazards.rates, len(subsets))
        return csr_array(subsets.astype(float)), hazards

    @cached_property
    def _may_tie(self) -> bool:
        return bool(self._shared)

    def _first_and_joint(self, names: IndexArray) -> tuple[Margin, Margin]:
        part = self._marginal(names)
        (joint,) = part._shock_hazards(np.ones((1, part.dim), dtype=bool))
        return _first_failure((each, each.weights.sum()) for each in part._components), joint

    @cached_property
    def _shared(self) -> list[FactorComponent]:
        return [component for component in self._components if component.is_shared]

    @cached_property
    def _own_kinds(self) -> IndexArray:
        """Labels of the names, by the hazards that they share with no other."""
        rates = self._own_margins.rates
        return self._own_margins.kinds if rates is None else labels_of(rates)

    @cached_property
    def _is_exchangeable(self) -> bool:
        is_even = all(each.is_even and len(each.names) == self.dim for each in self._shared)
        return is_even and not np.ptp(self._own_kinds)

    def _like_names(self, labels: IndexArray) -> IndexArray:
        labels = labels_of(labels, self._own_kinds)
        if not self._shared:
            return labels
        weights = incidence_of([component.names for component in self._shared], self.dim)
        weights.data = np.concatenate([component.weights for component in self._shared])
        kinds = labels_of_keys(component.kind for component in self._shared)
        return like_rows(weights.T, labels, kinds)

    def _size_hazards(self, names: int, time: float) -> FloatArray:
        own = product(names * (np.arange(names) == 0), self._own_margins[0].cumulative_hazard(time))
        return sum((component.size_hazards(names, time) for component in self._shared), own)

    @property
    def _has_constant_rates(self) -> bool:
        return all(isinstance(c.clock, ConstantHazard) and not c.is_sato for c in self._components)

    @cached_property
    def _nesting(self) -> hierarchy.Group | None:
        return hierarchy.nest(np.arange(self.dim), self._shared)

    @cached_property
    def _has_single_factor(self) -> bool:
        # Small models list their shocks instead, which keeps the digits of every entry.
        is_large = self.dim > self._most_listed
        return is_large and len(self._shared) == 1 and single_factor.has_known_law(self._shared[0])

    def _mixture(self, x: FloatArray) -> FrailtyMixture:
        return single_factor.mixture(self._shared[0], self._own_margins.cum_hazards(x), x[0])

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        # A name that cannot fail reads no factor, and so its time does not matter.
        if x.min(where=x > 0, initial=np.inf) != x.max() or x.max() == np.inf:
            return None
        factors = [f for each in self._shared for f in tree.factors_of(each, x.max())]
        if (x <= 0).any():
            factors = [replace(f, slopes=f.slopes * (x[f.names] > 0)) for f in factors]
        return FactorTree.of(factors, self._own_margins.cum_hazards(x))

    def _tree_law(self, x: FloatArray) -> TreeLaw | None:
        return super()._tree_law(x) if self.dim > self._most_listed else None

    @cached_property
    def _own_margins(self) -> Margins:
        return self._margins_from([each for each in self._components if not each.is_shared])

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if self._nesting is not None and (x == x[:, :1]).all():
            pmf = np.tile(np.arange(self.dim + 1) == self.dim, (len(x), 1)).astype(float)
            for row in np.flatnonzero(x[:, 0] < np.inf):
                own = self._own_margins.cum_hazards(x[row])
                pmf[row] = hierarchy.survivors(self._nesting, own, x[row, 0])[::-1]
            return pmf
        if self._is_exchangeable:
            return super()._count_pmf(x)
        if self._has_single_factor and (x == x[:, :1]).all():
            return np.array([self._mixture(row).counts().value for row in x])
        if (of_trees := self._counts_by_trees(x)) is not None:
            return of_trees
        return boxes.count_pmf(*self._shock_list, x)

    def _count_effort(self, x: FloatArray) -> Effort:
        alike = (x == x[0]).all()
        if self._is_exchangeable or (alike and self._nesting is not None):
            return Effort(3 * chain_effort(x).work + cost(calls=100 * len(self._components)))
        if alike and self._has_single_factor:
            return Effort(cost(calls=1000, values=50 * self.dim**2))
        if (law := self._tree_law(x)) is not None:
            return Effort(law.work(self.dim + 1))
        incidence = self._shock_list[0]
        # Each shock of a Sato process takes a quadrature for each of its names.
        integrals = incidence.nnz * any(component.is_sato for component in self._components)
        return Effort(boxes.effort(incidence.nnz, self.dim).work + cost(calls=10 * integrals))

    @cached_property
    def _transitions(self) -> Transitions | None:
        is_listed = self.dim <= self._most_listed
        return boxes.transitions(*self._shock_list) if is_listed else None

    def _set_law(self, x: FloatArray) -> SetLaw:
        alike, dim = x.min() == x.max() < np.inf, self.dim
        if self._is_exchangeable:
            return super()._set_law(x)
        if alike and self._has_single_factor and self._nesting is None:
            return self._mixture(x)
        if (law := self._tree_law(x)) is not None:
            return law
        if alike and self._nesting is not None:
            own, states = self._own_margins.cum_hazards(x), hierarchy.most_states(self._nesting)
            build = partial(hierarchy.read_in_order, self._nesting, own, x[0])
            return ForwardRecursion(build, cost(calls=200 * dim), cost(products=3 * dim * states))
        return boxes.set_law(*self._shock_list, x)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        has_chain = self._may_tie and self._is_exchangeable and self._has_constant_rates
        jumps = aimed_jumps(self._shared, self._own_margins, x, rank, has_chain=has_chain)
        return jumps or super()._importance_sampler(x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        chain = super()._flipped_importance_sampler(x, rank)
        if chain is None and self.dim <= self._most_listed:
            return ListedSurvivors(*self._shock_list, x, rank)
        return chain

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if self.dim <= (2 if self._is_exchangeable else self._most_listed):
            return boxes.box_probability(*self._shock_list, lower, upper)
        if self._is_exchangeable:
            return super()._probability(lower, upper)
        result = np.empty(len(lower))
        bounded = (lower > -np.inf) | (upper < np.inf)
        for rows in equal_rows(bounded):
            names = np.flatnonzero(bounded[rows[0]])
            if len(names) < self.dim:
                part = self._marginal(names)
                result[rows] = part._box(lower[rows][:, names], upper[rows][:, names])
            else:
                result[rows] = self._wide_boxes(lower[rows], upper[rows])
        return result

    def _wide_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if (lower == -np.inf).all() and (upper == upper[:, :1]).all():
            if self._nesting is not None or self._has_single_factor:
                return self._count_pmf(upper)[:, -1]
            if (pmf := self._counts_by_trees(upper)) is not None:
                return pmf[:, -1]
        return _fallbacks.box_probability(self._joint_logsf, lower, upper, strict=True)
