"""The likelihood of a sample, as a function of its dependence and of its hazards together.

Each time is mapped to its cumulative hazard. The dependence gives the likelihood on that scale, and
the hazard rates are its Jacobian.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mocopula._engines.parametric import Family
from mocopula._numerics.arrays import FloatArray, bits_of
from mocopula.core import Copula, DependenceModel
from mocopula.core._paths import Paths
from mocopula.inference._baselines import CLOCKS, check_margin_family
from mocopula.inference._dependence import Choice, Dependence
from mocopula.inference._hazards import Hazards, Reached
from mocopula.inference._prediction import Predictor
from mocopula.inference._sample import Sample

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _on_grid(model: DependenceModel, paths: Paths) -> FloatArray:
    """Return the log mass of each row's box, for a model with no likelihood on a grid."""
    if paths.dim > 2:
        raise ValueError(
            "on a grid, copulas and shared frailties serve pairs, but a row has "
            f"{paths.dim} names; leave out resolution=, or fit two columns at a time"
        )
    (lower, upper, places), law = paths.boxes, model._on_margins
    corners = np.array(
        [np.exp(law.logsf(np.where(own, upper, lower))) for own in bits_of(paths.dim)]
    )
    masses = (-1.0) ** bits_of(paths.dim).sum(axis=1) @ corners
    # Where the difference has lost its digits, the box is narrow or far from the mass.
    if len(rows := np.flatnonzero(masses < 1e-5 * corners[0])) and law.source._may_tie:
        masses[rows] = law.probability(lower[rows], upper[rows])
    elif len(rows):
        seen = upper[rows] < np.inf
        widths, masses[rows] = np.where(seen, upper[rows] - lower[rows], 0), 0
        for nodes in np.ndindex((len(_NODES),) * paths.dim):
            points = Paths(lower[rows] + widths * (1 + _NODES[list(nodes)]) / 2, seen)
            densities = np.exp(law.log_likelihood(points, parts_ties=True))
            masses[rows] += densities * (
                np.where(seen, widths, 1) * _WEIGHTS[list(nodes)] / 2
            ).prod(1)
    with np.errstate(divide="ignore"):
        return np.log(masses)[places]


def _kinds(margins: Any, count: int) -> list[Any]:
    if not isinstance(margins, list | tuple):
        return [check_margin_family(margins)] * count
    if len(margins) != count:
        raise ValueError(
            f"margins must be one family{f' or {count}' * (count > 1)} here, got {len(margins)}"
        )
    return list(map(check_margin_family, margins))


def _lacks_margins(family: Family, margins: Any, sample: Sample) -> bool:
    """Tell whether a user's family is of bare copulas, and the data are not their own uniforms."""
    is_plain = margins == "exponential" and sample.covariates is None and sample.times.max() <= 1
    return not is_plain and isinstance(family.model(family.table[2]), Copula)


class JointLikelihood:
    """The values are those of the dependence, and then those of each group's hazards."""

    def __init__(
        self, choice: Choice, margins: Any, sample: Sample, *, as_copula: bool = False
    ) -> None:
        self.sample, name = sample, choice.family
        signed = sample.dim == 2 or bool(sample.observed.all() and sample.entry is None)
        rate = sample.observed.sum() / (
            sample.times.sum() - np.sum(sample.entry if sample.entry is not None else 0)
        )
        own = replace(choice, family="survival-independent") if as_copula else choice
        self.dependence: Dependence = own.dependence(sample.paths[-1], rate, signed=signed)
        if callable(name) and _lacks_margins(self.dependence.family, margins, sample):
            self.dependence = replace(self.dependence, kind="copula")
        self.name = name if as_copula else self.dependence.family.name
        self.has_ties, self._is_clock = self.dependence.has_ties, self.dependence.kind == "clock"
        self._check_clusters()
        self.groups = self._groups(margins)
        if self.dependence.kind == "frailty" and any(
            "loc" in g.baseline.limits for g in self.groups
        ):
            raise ValueError(f"{name} needs margins on the positive times; fit a copula instead")
        if self._is_clock and self.groups and self.dependence.rates:
            # That clock is set so that names fail at a rate of about 1.
            self.dependence = own.dependence(sample.paths[-1], 1.0, signed=signed)
        # A clock has no level, as the family's rates are that.
        ranges = list(self.dependence.family.ranges.values())
        self._cuts = np.cumsum(
            [len(ranges), *(len(g.ranges) - self._is_clock for g in self.groups)]
        )
        limits = {key: (each.low, each.high) for key, each in self.dependence.family.ranges.items()}
        if self.name == "shared-inverse-gaussian":
            limits["tau"] = 0, 0.5
        for group in self.groups:
            ranges += group.ranges[self._is_clock :]
            limits |= dict(list(group.limits.items())[self._is_clock :])
        if len(limits) < len(ranges):
            raise ValueError("two parameters would have one name; rename the columns or covariates")
        #: The names and the ranges of the parameters that users see.
        self.limits = limits
        self.family = Family(self.name, dict(zip(limits, ranges, strict=True)), Family, self.shown)
        self._scaled = lru_cache(2)(self._on_unit_scale)
        self._models = lru_cache(2)(self._unit_models)

    def _check_clusters(self) -> None:
        sample, family = self.sample, self.dependence.family
        model = family.model(family.table[2])
        if sample.titles is None and (self._is_clock or self.dependence.of_size is None):
            is_alike = (
                self.name not in ("marshall-olkin", "freund")
                and model._on_margins.source._is_exchangeable
            )
            if not is_alike:
                raise ValueError(
                    f"clusters need an exchangeable family, which {self.name} "
                    'is not; use "exchangeable", a Lévy frailty, a shared frailty or a copula, '
                    "or set _is_exchangeable = True in a symmetric class of your own"
                )
        if model.dim != sample.dim and (sample.titles is not None or model.dim < sample.dim):
            size = (
                f"times has {sample.dim} columns"
                if sample.titles
                else f"a cluster has {sample.dim} members"
            )
            raise ValueError(f"{size}, but the family's models have {model.dim} names")
        if (self._is_clock or self.has_ties) and (varying := sample.varying_covariate()):
            raise ValueError(
                f"the covariate {varying!r} varies within a cluster, but under {self.name} a "
                "covariate multiplies the rates of all members; fit a shared frailty or a copula"
            )

    def _groups(self, margins: Any) -> list[Hazards]:
        sample = self.sample
        if sample.titles is not None and not (self._is_clock or self.has_ties):
            kinds, dim = _kinds(margins, sample.dim), sample.dim
            titles = sample.titles if dim > 1 else [None]
            return [Hazards(kinds[j], sample, slice(j, None, dim), titles[j]) for j in range(dim)]
        (kind,) = _kinds(margins, 1)
        if self._is_clock and kind not in CLOCKS:
            raise ValueError(
                f"{self.name} runs on one clock for all names, so margins must be one of "
                f"{', '.join(CLOCKS)}; got {getattr(kind, 'name', kind)!r}"
            )
        if self._is_clock and kind == "exponential" and sample.covariates is None:
            return []
        return [Hazards(kind, sample, slice(None), None)]

    def split(
        self, values: FloatArray, *, bare: bool = False
    ) -> tuple[FloatArray, list[FloatArray]]:
        """Return the values of the dependence, and those of each group, with a clock's level."""
        own, *parts, _ = np.split(values, self._cuts)
        if not (self._is_clock and parts):
            return own, parts
        whole = np.append(self.groups[0].ranges[0].start, parts[0])
        if not (self.dependence.rates or bare):
            # A user's parameters are on the clock whose own first one is 1.
            with np.errstate(divide="ignore"):
                whole[0] -= np.log(self.groups[0].parameters(whole)[0])
        return own, [whole]

    def rate_factor(self, values: FloatArray) -> float:
        """Return what turns the family's rates into those at covariates 0 on the plain clock."""
        parts = self.split(values)[1]
        return float(self.groups[0].parameters(parts[0])[0]) if self._is_clock and parts else 1.0

    def _plain(self, values: FloatArray) -> FloatArray:
        """Return the dependence's values, with the rates that users see."""
        rates = set(self.dependence.rates)
        are_rates = [key in rates for key in self.dependence.family.ranges]
        return self.split(values)[0] * np.where(are_rates, self.rate_factor(values), 1)

    def shown(self, values: FloatArray) -> FloatArray:
        """Return the parameters, and then the derived figures."""
        own, parts = self._plain(values), self.split(values)[1]
        hazards = (
            g.parameters(part)[self._is_clock :] for g, part in zip(self.groups, parts, strict=True)
        )
        derived = [function(own) for function, *_ in self.dependence.derived.values()]
        return np.concatenate([self.dependence.family.shown(own), *hazards, derived])

    def _on_unit_scale(self, key: bytes) -> tuple[list[Paths], list[FloatArray], FloatArray]:
        sample, values = self.sample, np.append(np.zeros(self._cuts[0]), np.frombuffer(key))
        if not self.groups:
            entry = [] if sample.entry is None else [sample.entry[own] for own in sample.blocks]
            return sample.paths, entry, np.zeros(sample.size)
        parts = [group(own) for group, own in zip(self.groups, self.split(values)[1], strict=True)]
        # Each group is one column, unless there is only one.
        reached = Reached(*(np.column_stack(own).ravel() for own in zip(*parts, strict=True)))
        if not ((reached.times < 1e290).all() and (reached.log_rates < np.inf).all()):
            raise ValueError("the margins give some time a cumulative hazard that is not finite")
        paths, gains = [], []
        for own, plain in zip(sample.blocks, sample.paths, strict=True):
            starts = reached.starts[own] if sample.step else None
            paths.append(Paths(reached.times[own], plain.observed, sample.step, starts))
            rates = reached.log_rates[own]
            gains.append(
                (np.where(plain.are_first, rates, 0) if self.has_ties else rates)
                @ np.ones(plain.dim)
            )
        entry = [] if sample.entry is None else [reached.entry[own] for own in sample.blocks]
        return paths, entry, np.concatenate(gains)

    def scaled(self, values: FloatArray) -> tuple[list[Paths], list[FloatArray], FloatArray]:
        """Return the paths and any entry times on the unit scale, and each row's log Jacobian."""
        return self._scaled(values[self._cuts[0] :].tobytes())

    def _unit_models(self, key: bytes) -> list[DependenceModel]:
        whole = self.dependence.on_unit_scale(np.frombuffer(key))
        sizes = [own.shape[1] for own in self.sample.blocks]
        return [whole if size == whole.dim else whole.marginal(np.arange(size)) for size in sizes]

    def _of_block(self, model: DependenceModel, paths: Paths) -> FloatArray:
        if paths.step is None:
            return model._on_margins.log_likelihood(paths, parts_ties=not self._is_clock)
        if self._is_clock:
            try:
                return model._on_margins.log_likelihood(paths)
            except TypeError:
                # A user's function may return any model.
                pass
        return _on_grid(model, paths)

    def rows(self, values: FloatArray) -> FloatArray:
        """Return each row's log-likelihood, block after block."""
        (paths, entry, gains), models = (
            self.scaled(values),
            self._models(values[: self._cuts[0]].tobytes()),
        )
        result = gains + np.concatenate(list(map(self._of_block, models, paths)))
        if entry:
            entered = [model._on_margins.logsf(x) for model, x in zip(models, entry, strict=True)]
            with np.errstate(invalid="ignore"):
                result = result - np.concatenate(entered)
        return np.where(result < np.inf, result, -np.inf)

    def predictor(self, values: FloatArray) -> Predictor:
        own, fitted = self._plain(values), []
        for group, part in zip(self.groups, self.split(values)[1], strict=True):
            parameters = group.parameters(part)
            fitted.append(group.fitted(parameters))
            if self._is_clock:
                fitted[-1] = group.fitted(np.append(1, parameters[1:]))
        of_size = self.dependence.of_size
        return Predictor(
            self.dependence.kind,
            self.dependence.family.model(own),
            of_size and of_size(own),
            tuple(margin for margin, _ in fitted),
            np.array([coefficients for _, coefficients in fitted]),
            self.sample.encoding,
        )
