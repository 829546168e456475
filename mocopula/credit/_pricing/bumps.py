"""Finite-difference stencils for hazard curves and dependence parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core import ConstantHazard, DependenceModel, Margin, PiecewiseHazard
from mocopula.core._hooks import Parameter
from mocopula.core._margins.derived import add_hazards
from mocopula.core._margins.sequence import Margins


def hazard_shapes(margins: Margins, by_node: bool) -> list[tuple[int, Margin]]:
    """Return each name with the unit shift of its whole hazard curve, or of each of its pieces."""
    shapes: list[tuple[int, Margin]] = []
    whole = ConstantHazard(1.0)
    for name, margin in enumerate(margins):
        if by_node and isinstance(margin, PiecewiseHazard):
            units = np.eye(len(margin.times))
            shapes += [(name, PiecewiseHazard(margin.times, unit)) for unit in units]
        else:
            shapes.append((name, whole))
    return shapes


def hazard_stencil(margin: Margin, shape: Margin, step: float) -> list[tuple[Margin, float]]:
    """Return shifted margins, each with the weight of its difference from the margin itself."""
    up = add_hazards([(1, margin), (step, shape)])
    down: Margin | None = None
    if isinstance(margin, ConstantHazard) and margin.rate >= step:
        down = ConstantHazard(margin.rate - step)
    elif isinstance(margin, PiecewiseHazard):
        rates = margin.rates - step * shape.hazard(margin.times)
        down = PiecewiseHazard(margin.times, rates) if rates.min() >= 0 else None
    if down is None:
        return [(up, 2 / step), (add_hazards([(1, margin), (2 * step, shape)]), -0.5 / step)]
    return [(up, 0.5 / step), (down, -0.5 / step)]


def _derivative_weights(offsets: FloatArray) -> FloatArray:
    """Return the weights on f(offset) − f(0) that give the derivative of f at 0."""
    return np.linalg.inv(np.vander(offsets, len(offsets) + 1, increasing=True)[:, 1:])[0]


def parameter_stencil(
    parameter: Parameter, index: tuple[int, ...], step: float, clearance: float
) -> tuple[list[DependenceModel], FloatArray, FloatArray]:
    """Return models with one entry shifted, the weights of a derivative, and those of its error.

    Prices curve sharply near the ends of a parameter's range, so the step shrinks until `clearance`
    steps fit on each side. At an end the stencil is one-sided.
    """

    def build(shift: float) -> Any:
        value = np.array(parameter.value)
        value[index] += shift
        if parameter.is_symmetric:
            value[index[::-1]] = value[index]
        try:
            return parameter.rebuild(value[()])
        except ValueError:
            return None

    step *= max(1, abs(parameter.value[index]))
    for shrunk in step / 4.0 ** np.arange(6):
        if build(clearance * shrunk) and build(-clearance * shrunk):
            offsets, step = np.array([1.0, -1, 2, -2]), shrunk
            break
    else:
        step /= 8 if clearance > 10 else 1
        offsets = np.arange(1.0, 5) * (1 if build(4 * step) else -1)
    models = [build(offset * step) for offset in offsets]
    if not all(models):
        raise ValueError(
            f"entry {index} of the dependence parameter cannot move in either direction"
        )
    weights = _derivative_weights(offsets)
    error_weights = weights - np.append(_derivative_weights(offsets[:-1]), 0)
    return models, weights / step, error_weights / step


def by_entries(
    parameter: Parameter, derivative: Callable[[tuple[int, ...]], FloatArray], contracts: int
) -> FloatArray:
    """Collect the derivatives ``(2, contracts)`` by each entry of a parameter, flattened."""
    result = np.zeros((*parameter.value.shape, 2, contracts))
    for index in np.ndindex(parameter.value.shape):
        if not parameter.is_symmetric:
            result[index] = derivative(index)
        elif index[0] < index[1]:
            result[index] = result[index[::-1]] = derivative(index)
    return np.moveaxis(result.reshape(-1, 2, contracts), 0, -1)
