"""Who fails, averaged over draws of the events alone. Given those, names are independent.

The total number of events is stratified, so no draw is spent on having none, and rare large numbers
are seen. The events' factors and times come from Sobol points with random digital shifts.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, xlogy

from mocopula._default_sets.factor_means import Conditional, Mean, Rule
from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.mixture import Mixture
from mocopula._engines.victims import sides_of
from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import pick
from mocopula._numerics.work import cost
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor

MOST_EVENTS, _AIMED_EVENTS = 300, 3
_REPLICATIONS, _NEGLIGIBLE = 32, 1e-18


def _errors(replications: FloatArray) -> FloatArray:
    spread = replications.std(axis=0, ddof=1) / math.sqrt(_REPLICATIONS)
    return spread + 1e-13 * np.abs(replications[0]) + _NEGLIGIBLE


def _mean_product(values: FloatArray, size: int) -> FloatArray:
    """Return the mean over all subsets of a size, along the last axis, of their products."""
    sums = np.zeros((size + 1, *values.shape[:-1]))
    sums[0] = 1
    for own in np.moveaxis(values, -1, 0):
        sums[1:] += own * sums[:-1]
    return sums[size] / math.comb(values.shape[-1], size)


class SampledEvents(Mixture):
    """A node is the index of a scenario. Errors are standard errors, from the replications."""

    def __init__(
        self,
        factors: list[DelayedFactor],
        bases: FloatArray,
        x: FloatArray,
        n: int,
        seed: list[int],
    ) -> None:
        self._factors, self._seed, self.dim, self.nodes = factors, seed, len(x), n
        self._bases = np.where(x == np.inf, np.inf, bases)
        self._x = np.where(x == np.inf, 0, np.maximum(x, 0))
        self._counts = np.array([f.intensity.cumulative_hazard(self._x.max()) for f in factors])
        self.mean_events = float(self._counts.sum())

    def work(self, points: int) -> float:
        return super().work(points) + cost(
            values=5 * self.nodes * (3 + self.mean_events) * self.dim
        )

    def _strata(self, rng: np.random.Generator) -> list[tuple[float, FloatArray]]:
        """Return the chance of each number of events, with its uniforms by replication."""
        from scipy.stats.qmc import Sobol

        total = self.mean_events
        counts = np.arange(int(30 + total + 10 * math.sqrt(total)))
        chances = np.exp(xlogy(counts, total) - total - gammaln(counts + 1))
        counts = counts[(chances > _NEGLIGIBLE) | (counts == 0)]
        shares = chances[counts] ** 0.3 * (counts > 0)
        sizes = self.nodes / _REPLICATIONS * shares / (shares.sum() or 1)
        bits = np.rint(np.log2(np.maximum(sizes, 1))).astype(int)
        points = Sobol(max(counts[-1], 1), scramble=False).random_base2(bits.max())
        strata = []
        for count, size in zip(counts, 1 << bits, strict=True):
            cells = (points[:size, :count] * size).astype(int)
            cells = cells ^ rng.integers(size, size=(_REPLICATIONS, 1, count))
            strata.append((chances[count], (cells + 1 - rng.random(cells.shape)) / size))
        return strata

    @cached_property
    def _scenarios(self) -> tuple[FloatArray, list[csr_array]]:
        """The weights by replication, and for each factor a row of times for each scenario."""
        # A rare factor gets more than its share of the events. If those are many, it gets more only
        # of the first few, which keeps the weights bounded.
        natural = self._counts / (self.mean_events or 1) + 1e-300
        is_quiet = self.mean_events < 1
        wanted = natural ** (0.3 if is_quiet else 0.15)
        wanted = wanted / wanted.sum() if is_quiet else 0.6 * natural + 0.4 * wanted / wanted.sum()
        strata = self._strata(np.random.default_rng(self._seed))
        nodes = np.arange(_REPLICATIONS * sum(own.shape[1] for _, own in strata))
        places, weights, events = nodes.reshape(_REPLICATIONS, -1), [], []
        for chance, uniforms in strata:
            size, count = uniforms.shape[1:]
            aimed = count if is_quiet else min(count, _AIMED_EVENTS)
            kinds, shares = np.empty(uniforms.shape, np.intp), np.empty(uniforms.shape)
            for chances, part in (wanted, np.s_[..., :aimed]), (natural, np.s_[..., aimed:]):
                kinds[part], shares[part] = (
                    own.reshape(kinds[part].shape) for own in pick(chances, uniforms[part].ravel())
                )
            ratios = (natural / wanted)[kinds]
            own = ratios.prod(axis=2) if is_quiet else 1 / _mean_product(1 / ratios, aimed)
            weights.append(chance / size * own)
            events.append((places[:, :size].repeat(count), kinds.ravel(), shares.ravel()))
            places = places[:, size:]
        weighted, (rows, kinds, shares) = (
            np.hstack(weights),
            map(np.concatenate, zip(*events, strict=True)),
        )
        if is_quiet:
            weighted[:, 0] = np.maximum(1 - weighted[:, 1:].sum(axis=1), 0)
        else:
            weighted /= weighted.sum(axis=1, keepdims=True)
        tables = []
        for kind, factor in enumerate(self._factors):
            own = np.flatnonzero(kinds == kind)
            times = factor.intensity._inverse_cumulative_hazard(shares[own] * self._counts[kind])
            tables.append(csr_array((times, (rows[own], own)), (len(nodes), len(kinds) + 1)))
        return weighted, tables

    def _sides(self, nodes: FloatArray) -> FloatArray:
        states = np.tile(self._bases, (len(nodes), 1))
        for factor, table in zip(self._factors, self._scenarios[1], strict=True):
            own = table[nodes.astype(np.intp)]
            sums = csr_array(
                (np.ones(own.nnz), np.arange(own.nnz), own.indptr), (len(nodes), own.nnz)
            )
            states += sums @ np.minimum(factor.effects(own.data, self._x), 1e3)
        return sides_of(states)

    def means(self, grid: Grid, payoffs: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        self._means.clear()
        pmf = self.pmf(grid).value
        return pmf @ payoffs, _errors(self._replications @ payoffs), pmf

    def _average(self, conditional: Conditional, size: int) -> Mean:
        weights = self._scenarios[0]
        nodes, means = np.arange(weights.size, dtype=float), np.zeros((_REPLICATIONS, size))
        width = max(size, int(self.dim * (3 + self.mean_events)))
        for part in batches(len(nodes), 1 << 18, width):
            checkpoint()
            own, places = weights.ravel()[part], np.arange(part.stop - part.start)
            owners = (places + part.start) // weights.shape[1]
            sums = csr_array((own, (owners, places)), (_REPLICATIONS, len(own)))
            means += sums @ conditional(nodes[part], own)
        self._replications = means
        return Mean(
            means.mean(axis=0), _errors(means), Rule(nodes, weights.ravel() / _REPLICATIONS)
        )
