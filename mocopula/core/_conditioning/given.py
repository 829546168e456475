"""From a user's history to the model of the names that are left."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, read_only
from mocopula.core import _checks
from mocopula.core._conditioning.model import ConditionalModel
from mocopula.core._joint import JointModel
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._model import DependenceModel, as_conditioned

#: No chance beyond this cumulative hazard has digits. A life table ends in such a one.
_SURE = 1e6


def _places(name: str, keys: list[Any], places: dict[Any, int], given: Any) -> list[Any]:
    """Return the indices for keys that are labels, or else indices already."""
    are_indices = all(
        isinstance(key, numbers.Integral) and 0 <= int(key) < len(places) for key in keys
    )
    if missing := [key for key in keys if key not in places]:
        if not are_indices:
            raise ValueError(f"{name} has the name {missing[0]!r}, which the model does not have")
        return keys
    found = [places[key] for key in keys]
    if are_indices and found != keys and isinstance(given, Mapping):
        raise ValueError(
            f"the keys of {name} may be the model's labels or indices, which differ; pass a pandas "
            "Series, whose index is read as labels"
        )
    return found


def _entries(name: str, given: Any, model: DependenceModel) -> tuple[IndexArray, FloatArray]:
    """Return the names and the times of a mapping, whose keys are indices or the model's labels."""
    if given is None:
        given = {}
    if not isinstance(given, Mapping) and not hasattr(given, "iloc"):
        shown = " or be one time" * (name == "survived")
        raise TypeError(f"{name} must map names to times{shown}, got {given!r:.80}")
    if not (pairs := list(given.items())):
        return np.zeros(0, dtype=np.intp), np.zeros(0)
    keys, values = map(list, zip(*pairs, strict=True))
    if (labels := model._pandas_index) is not None:
        keys = _places(name, keys, {label: place for place, label in enumerate(labels)}, given)
    elif any(isinstance(key, str) for key in keys):
        raise TypeError(
            f"this model has no labels, so the names in {name} must be integers; for a portfolio's "
            "names, use portfolio.names.index(label)"
        )
    names = _checks.check_indices(f"the names in {name}", keys, model.dim)
    times = _checks.check_array(f"the times in {name}", values, finite=True)
    if times.shape != names.shape:
        raise ValueError(f"{name} must have one time for each name, got {given!r:.80}")
    return names, times


def _history(model: DependenceModel, failed: Any, survived: Any) -> tuple[FloatArray, BoolArray]:
    times, observed = np.full(model.dim, -np.inf), np.zeros(model.dim, dtype=bool)
    names, failures = _entries("failed", failed, model)
    if isinstance(survived, numbers.Real) or getattr(survived, "ndim", None) == 0:
        times[:] = _checks.check_number("survived", np.asarray(survived).item())
    else:
        survivors, bounds = _entries("survived", survived, model)
        if len(both := np.intersect1d(names, survivors)):
            raise ValueError(f"name {both[0]} is in both failed and survived; give it once")
        times[survivors] = bounds
    times[names], observed[names] = failures, True
    if observed.all():
        raise ValueError("every name is in failed, so none is left to model")
    return times, observed


def _present(times: FloatArray, observed: BoolArray) -> float:
    """Return the time from which a restarted model counts."""
    if len(behind := np.flatnonzero(~observed & (times < times.max()))):
        name, known = behind[0], times[behind[0]]
        raise ValueError(
            f"restart=True needs every remaining name to have survived to {times.max():g}, the "
            f"latest time given, but name {name} "
            + (f"is known only up to {known:g}" if known > -np.inf else "is not in survived")
        )
    return float(times.max()) if times.max() > -np.inf else 0.0


def _check_each_name(model: DependenceModel, times: FloatArray, observed: BoolArray) -> None:
    """Refuse what one name's margin rules out, where that is quick to read."""
    if model._on_margins.is_identity:
        starts = model._on_margins.source._working_margins.earliest
        is_ruled_out, reached = observed & (times < starts), np.zeros(model.dim)
    else:
        margins = model._margins
        for name in (
            np.flatnonzero(observed).tolist() if margins.first_with_atom is not None else ()
        ):
            if margins[name]._is_discrete:
                raise _checks.NoExactMethodError(
                    f"name {name} has a discrete margin, so its failure time stands for a whole "
                    "range of the copula; condition a model with a continuous margin"
                )
        reached = margins.cum_hazards(times)
        is_ruled_out = observed & ((times < margins.earliest) | (reached > _SURE))
        # A density that vanishes only at the start of the range has its limit there.
        if len(failed := np.flatnonzero(observed & (times > margins.earliest))):
            is_ruled_out[failed] |= margins.take(failed).hazards(times[failed]) == 0
    if is_ruled_out.any():
        name = int(is_ruled_out.argmax())
        raise ValueError(f"name {name} cannot fail at {times[name]:g}: its density is 0 there")
    if (reached > _SURE).any():
        name = int(reached.argmax())
        raise ValueError(f"name {name} cannot outlive {times[name]:g}: it is sure to fail by then")


def _why_impossible(whole: ConditionalModel) -> str:
    """Return the smallest part of a history that is found to have no chance."""
    times, observed, everyone = whole.times, whole.observed, np.arange(len(whole.times))

    def is_possible(kept: BoolArray) -> bool:
        names = np.flatnonzero(~(observed & kept))[:1]
        part = replace(
            whole, times=np.where(kept, times, -np.inf), observed=observed & kept, names=names
        )
        return part._law.is_possible

    for name in np.flatnonzero(times > -np.inf)[:200]:
        if not is_possible(everyone == name):
            return (
                f"name {name} cannot {'fail at' if observed[name] else 'outlive'} {times[name]:g}"
            )
    for time in np.unique(times[observed]):
        if not is_possible(together := observed & (times == time)):
            return f"the names {np.flatnonzero(together).tolist()} cannot fail together at {time:g}"
    if not is_possible(observed):
        return f"the names {np.flatnonzero(observed).tolist()!r:.80} cannot all fail at those times"
    if not observed.any():
        return "the names cannot all outlive those times"
    return "those failures cannot happen while the other names outlive their times"


def _in_family(whole: ConditionalModel) -> DependenceModel | None:
    """Return the same law as a model like the original, if that family is closed."""
    change, law = whole.model._on_margins, whole._law
    if change.is_identity:
        model: DependenceModel | None = law.in_family(whole.origin)
        return model
    # Under constant rates, survivors learn nothing of their margins, whichever those are.
    present, rates = law.history.present, change.source._working_margins.rates
    survived = whole.times[whole.names]
    if present is None or rates is None or (survived != whole.origin).any():
        return None
    if (model := law.in_family(present)) is None or model._margins.rates is None:
        return None
    return JointModel(model, remaining_lives(whole._scale.target, survived, whole.origin))


def given(model: DependenceModel, failed: Any, survived: Any, restart: bool) -> DependenceModel:
    """Return what `DependenceModel.given` does."""
    if not isinstance(restart, bool | np.bool_):
        raise TypeError(f"restart must be True or False, got {restart!r:.80}")
    times, observed = _history(model, failed, survived)
    origin, names = _present(times, observed) if restart else 0.0, np.flatnonzero(~observed)
    if times.max() == -np.inf:
        return model
    if isinstance(first := model, ConditionalModel):
        if (is_early := observed & (times + first.origin <= first.times[first.names])).any():
            raise ValueError(f"name {is_early.argmax()} is known to have outlived its failure time")
        new_times, new_failures = times + first.origin, first.names[observed]
        model, times, observed = first.model, first.times.copy(), first.observed.copy()
        times[first.names] = np.maximum(times[first.names], new_times)
        observed[new_failures], names, origin = True, first.names[names], origin + first.origin
    _check_each_name(model, times, observed)
    whole = ConditionalModel(model, read_only(times), read_only(observed), names, origin)
    if not whole._law.is_possible:
        raise ValueError(f"this history is impossible under the model: {_why_impossible(whole)}")
    if (closed := _in_family(whole)) is None:
        return whole
    return as_conditioned(closed, whole)
