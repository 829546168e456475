"""Sampling and stepping a frailty with several factors. Components on one clock run together."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula.bernstein import Poisson
from mocopula.bernstein._base import Parts
from mocopula.bernstein._mixing import JumpSource
from mocopula.core import Margin
from mocopula.core._hooks import Sampler
from mocopula.core._margins.base import ConstantHazard
from mocopula.frailty._component import FactorComponent
from mocopula.frailty._factors._kernel import Kind, Run, lower_columns
from mocopula.frailty._levy.samplers import (
    closed_forms,
    draw_jumps,
    fastest_sampler,
    jumps_per_draw,
)
from mocopula.shock._listed._kernel import exogenous
from mocopula.shock._subset_kernel import strike_listed

# Each block costs a call from Python for every chunk, and its tables some set-up. Beyond the first
# few, that needs a share of the names.
_FIRST_BLOCKS, _LEAST_SHARE = 12, 1 / 250
_FEWEST_FOR_PATH, _MOST_JUMPS = 20, 100


def _line_lengths(weights: FloatArray) -> FloatArray:
    """Return lengths that halve, from all names' weight to about the lightest one's."""
    total = np.cumsum(weights)[-1]
    return total / 2.0 ** np.arange(1 + int(math.log2(total / weights[0])))


def _has_few_jumps(part: Parts, weights: FloatArray) -> bool:
    """Tell whether a compound Poisson path is followed to its end faster than its lethal jumps."""
    is_drawn = part.terms and not isinstance(part.terms[0].function, Poisson)
    if not is_drawn or len(weights) < _FEWEST_FOR_PATH:
        return False
    return jumps_per_draw(part.function().rescaled(weights[0]), len(weights)) < _MOST_JUMPS


def _kernel_terms(components: list[FactorComponent]) -> tuple[Any, ...] | None:
    """Describe the jumping components to the kernel, term by term."""
    owners, kinds, parameters = [], [], []
    lines: list[tuple[float, float]] = []
    sources: list[JumpSource] = []
    for component in components:
        parts = component.process.psi._parts()
        for part in [Parts(killing=parts.killing), *(Parts(terms=(t,)) for t in parts.terms)]:
            if not component.is_sato and _has_few_jumps(part, component.weights):
                found = [(Kind.PATH, [part.terms[0].weight, len(lines), 0])]
                lines.append((0, 0))
                sources.append(partial(draw_jumps, part))
            elif forms := closed_forms(part):
                found = [(Kind.SATO if component.is_sato else Kind.POWER, row) for row in forms[0]]
                found += [(Kind.ATOM, [*row, 0]) for row in forms[1]]
            else:
                lengths = _line_lengths(component.weights)
                found = [(Kind.DRAWN, [len(lines), len(lines) + len(lengths) - 1, 0])]
                lines += zip(lengths, part.function()(lengths), strict=True)
                sources += map(part.lethal_jumps, lengths)
            for kind, row in found:
                owners.append(component)
                kinds.append(kind)
                parameters.append(row)
    if not owners:
        return None
    return (
        np.cumsum([0, *(len(component.names) for component in owners)], dtype=np.intp),
        np.concatenate([component.names for component in owners]).astype(np.int32),
        np.concatenate([component.weights for component in owners]),
        np.concatenate([np.cumsum(component.weights) for component in owners]),
        np.array(kinds, dtype=np.intp),
        np.array(parameters, dtype=float),
        np.array(lines, dtype=float).reshape(-1, 2),
        sources,
    )


def _has_closed_form(component: FactorComponent) -> bool:
    return closed_forms(component.process.psi._parts()) is not None


def _blocks(components: list[FactorComponent], dim: int) -> list[list[FactorComponent]]:
    """Group the even Lévy components that differ only in their names, and are worth tables."""
    groups: dict[Any, list[FactorComponent]] = {}
    for component in components:
        if component.is_even and not component.is_sato:
            psi = component.process.psi
            kind = repr(psi) if _has_closed_form(component) else id(psi)
            key = kind, component.weights[0], len(component.names)
            groups.setdefault(key, []).append(component)
    ranked = sorted(groups.values(), key=lambda group: -len(group) * len(group[0].names))
    return [
        group
        for rank, group in enumerate(ranked)
        if rank < _FIRST_BLOCKS
        or len(group) * len(group[0].names) >= _LEAST_SHARE * dim
        or not _has_closed_form(group[0])
    ]


class Layer:
    """The components that share a clock."""

    def __init__(self, clock: Margin, components: list[FactorComponent], dim: int) -> None:
        self.clock = clock
        self._jumping = [component for component in components if not component.drift]
        self._own_rates = np.zeros(dim)
        for component in components:
            self._own_rates[component.names] += component.drift * component.weights

    @cached_property
    def plan(self) -> tuple[list[tuple[Sampler, int, IndexArray]], tuple[Any, ...] | None]:
        """Exchangeable samplers with their widths and columns, and the terms that are left."""
        blocks, served = [], set()
        for group in _blocks(self._jumping, len(self._own_rates)):
            psi, weight, width = group[0].process.psi, group[0].weights[0], len(group[0].names)
            psi = psi if weight == 1 else psi.rescaled(weight)
            columns = np.concatenate([component.names for component in group])
            blocks.append((fastest_sampler(psi, width), width, columns))
            served.update(group)
        return blocks, _kernel_terms([each for each in self._jumping if each not in served])

    @cached_property
    def _all_terms(self) -> tuple[Any, ...] | None:
        return _kernel_terms(self._jumping)

    def fill(self, out: FloatArray, rng: np.random.Generator) -> None:
        blocks, terms = self.plan
        if self._own_rates.any():
            with np.errstate(divide="ignore", over="ignore"):
                means = 1 / self._own_rates
            exogenous(np.zeros(1, np.intp), np.zeros(0, np.int32), np.zeros(0), means, out, rng)
        elif blocks and np.array_equal(blocks[0][2], np.arange(out.shape[1])):
            (sampler, width, _), *blocks = blocks
            sampler(out.reshape(-1, width), rng)
        else:
            out.fill(np.inf)
        for sampler, width, columns in blocks:
            times = np.empty((len(out), len(columns)))
            sampler(times.reshape(-1, width), rng)
            lower_columns(out, columns, times)
        if terms:
            Run(terms, rng).lower_to_failures(out)
        if self.clock != ConstantHazard(1.0):
            reached = ... if out.max() < np.inf else out < np.inf
            out[reached] = self.clock._inverse_cumulative_hazard(out[reached])

    def strike(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        """Clear the names that fail within a step."""
        start = 0.0 if isinstance(self.clock, ConstantHazard) else start
        before, after = self.clock.cumulative_hazard([start, start + dt])
        before = 0.0 if after == np.inf else before
        if self._own_rates.any():
            names = np.flatnonzero(self._own_rates)
            ends = np.cumsum(np.minimum(self._own_rates[names] * (after - before), 50))
            offsets = np.arange(len(names) + 1)
            strike_listed(offsets, names.astype(np.int32), ends, alive.view(np.uint8), rng)
        if self._all_terms:
            Run(self._all_terms, rng).strike(alive.view(np.uint8), before, after)


def layers_of(components: list[FactorComponent], dim: int) -> list[Layer]:
    """Group components by their clock. Without any, one empty layer draws infinite times."""
    groups: dict[Margin, list[FactorComponent]] = {} if components else {ConstantHazard(1.0): []}
    for component in components:
        groups.setdefault(component.clock, []).append(component)
    return [Layer(*group, dim) for group in groups.items()]


def fill_earliest(layers: list[Layer], out: FloatArray, rng: np.random.Generator) -> None:
    """Fill `out` with each name's earliest failure in any layer."""
    layers[0].fill(out, rng)
    for layer in layers[1:]:
        times = np.empty(out.shape)
        layer.fill(times, rng)
        np.minimum(out, times, out=out)
