"""Joint survival and distribution functions in mpmath, from their definitions."""

from collections import Counter
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from mpmath import mp

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.bernstein._additive import ProcessSum
from mocopula.reference._bernstein import evaluate
from mocopula.reference._exchangeable import first_failure_rates

Point = list[Any]


def _unknown(what: Any) -> TypeError:
    return TypeError(f"there is no formula in multiple precision for {what!r:.120}")


def _cum_hazard(hazard: Any, t: Any) -> Any:
    match hazard:
        case float() | mc.ConstantHazard():
            return getattr(hazard, "rate", hazard) * t
        case mc.GompertzHazard(initial, growth):
            return initial * (mp.expm1(growth * t) / growth if growth else t)
        case mc.WeibullHazard(rate, shape):
            return rate * mp.mpf(t) ** shape
        case mc.PiecewiseHazard(times, rates):
            ends = pairwise([0, *(min(t, mp.mpf(end)) for end in times[:-1]), t])
            return mp.fdot(rates.tolist(), (stop - start for start, stop in ends))
    raise _unknown(hazard)


def _exponent(process: Any, t: Any, weight: Any) -> Any:
    match process:
        case bf.BernsteinFunction():
            return t * evaluate(process, weight)
        case bf.TimeChanged():
            return _cum_hazard(process.hazard, t) * evaluate(process.psi, weight)
        case bf.Sato():
            return evaluate(process.psi, t**process.exponent * weight)
        case ProcessSum():
            return _exponent(process.first, t, weight) + _exponent(process.second, t, weight)
    raise _unknown(process)


def _frailties(processes: Any, weights: Any, x: Point) -> Any:
    order, total = sorted(range(len(x)), key=x.__getitem__, reverse=True), mp.zero
    for process, column in zip(processes, np.transpose(weights).tolist(), strict=True):
        sums = pairwise(accumulate((column[name] for name in order), initial=mp.zero))
        for name, (before, after) in zip(order, sums, strict=True):
            total += _exponent(process, x[name], after) - _exponent(process, x[name], before)
    return total


def _risk_factors(model: mc.MultipleRiskFactor, x: Point) -> Any:
    scaled, total = [t / scale for t, scale in zip(x, model.scales.tolist(), strict=True)], mp.zero
    for power, column, is_comonotone in zip(
        model.powers.tolist(), model.exposure.T, model.comonotone, strict=True
    ):
        own = [mp.zero, *(scaled[name] for name in np.flatnonzero(column))]
        total += power * mp.log(1 + (max(own) if is_comonotone else mp.fsum(own)))
    return total


def _factor_shocks(model: mc.FactorShock, x: Point) -> Any:
    """For constant intensities and one response rate, by the exponential integral."""
    rate = model.response_rate
    if (
        model.times is not None
        or np.ndim(rate)
        or np.any(model.initial_excitation)
        or model.impacts.max() == 1
    ):
        raise _unknown(model)
    total = mp.fsum(map(_cum_hazard, model.own_hazard, x))
    for intensity, impacts in zip(model.intensities, model.impacts.T.tolist(), strict=True):
        if not isinstance(intensity, mc.ConstantHazard):
            raise _unknown(intensity)
        depths = {impact: -mp.log(1 - mp.mpf(impact)) for impact in set(impacts)}
        for start, stop in pairwise(sorted({mp.zero, *x})):
            exposed = [
                (depths[impact], t) for impact, t in zip(impacts, x, strict=True) if t >= stop
            ]
            spared = stop - start
            if (depth := mp.fsum(own for own, _ in exposed)) and rate < np.inf:
                pending = mp.fsum(own * mp.exp(rate * (stop - t)) for own, t in exposed)
                spared = (mp.ei(pending) - mp.ei(pending * mp.exp(rate * (start - stop)))) / rate
            total += intensity.rate * (stop - start - mp.exp(-depth) * spared)
    return total


def _markov(model: mc.MarkovDefault, x: Point) -> Any:
    states = sorted({(), *(state for move in model.rates for state in move)})
    generator = mp.zeros(len(states))
    for (before, after), rate in model.rates.items():
        generator[states.index(before), states.index(after)] += rate
        generator[states.index(before), states.index(before)] -= rate
    law = mp.eye(len(states))[0, :]
    for start, stop in pairwise(sorted({mp.zero, *x})):
        spares = [int(all(x[name] < stop for name in state)) for state in states]
        law = law * mp.expm(generator * (stop - start)) * mp.diag(spares)
    return mp.fsum(law)


def survival(model: Any, x: Point) -> Any:
    """Return P(all X > x) for times that are not negative."""
    match model:
        case mc.MarshallOlkin() | mc.GeneralizedMarshallOlkin():
            cum_hazard = mp.fsum(
                _cum_hazard(h, max(x[i] for i in names)) for names, h in model.shocks.items()
            )
        case mc.LevyFrailty() | mc.ExchangeableMarshallOlkin():
            gaps = [stop - start for start, stop in pairwise([0, *sorted(x)])]
            cum_hazard = mp.fdot(gaps, first_failure_rates(model, None)[:0:-1])
        case mc.FactorLevyFrailty():
            cum_hazard = _frailties(model.psis, model.weights, x)
        case mc.AdditiveFrailty():
            cum_hazard = _frailties(model.processes, model.weights, x)
        case mc.SharedFrailty():
            cum_hazard = evaluate(model.psi, mp.fsum(map(_cum_hazard, model.hazards, x)))
        case mc.MultipleRiskFactor():
            cum_hazard = _risk_factors(model, x)
        case mc.FactorShock():
            cum_hazard = _factor_shocks(model, x)
        case mc.MarkovDefault():
            return _markov(model, x)
        case _:
            raise _unknown(model)
    return mp.exp(-cum_hazard)


def distribution(copula: Any, u: Point) -> Any:
    """Return P(all U ≤ u) for points of the unit cube."""
    if not min(u):
        return mp.zero
    counts = Counter(u).items()
    match copula:
        case mc.IndependenceCopula():
            return mp.fprod(u)
        case mc.ComonotoneCopula():
            return min(u)
        case mc.ClaytonCopula(theta) if theta:
            total = mp.fsum(count * (x**-theta - 1) for x, count in counts)
            return max(1 + total, mp.zero) ** (-1 / mp.mpf(theta))
        case mc.FrankCopula(theta) if theta:
            whole = mp.exp(-theta) - 1
            ratios = (((mp.exp(-theta * x) - 1) / whole) ** count for x, count in counts)
            return -mp.log(1 + whole * mp.fprod(ratios)) / theta
        case mc.GumbelCopula(theta):
            total = mp.fsum(count * (-mp.log(x)) ** theta for x, count in counts)
            return mp.exp(-(total ** (1 / mp.mpf(theta))))
        case mc.ExtendibleSemilinearCopula(float() as share, _, None):
            q, (least, *others) = mp.mpf(share), sorted(u)
            apart = (x * (q * (1 - q) ** j + (1 - q) * q**j) for j, x in enumerate(others, 1))
            return least * (q ** len(u) + (1 - q) ** len(u) + mp.fsum(apart))
        case mc.DirichletCopula():
            c, (least, *others) = mp.mpf(copula.concentration), sorted(u)
            return least * mp.fprod((c * x + k) / (c + k) for k, x in enumerate(others, 1))
    raise _unknown(copula)
