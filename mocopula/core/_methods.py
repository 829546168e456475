"""The one policy that chooses between an exact method and a simulation.

Engines state their size as `mocopula._numerics.work.cost`, before they start or as they go. The
budgets here are in the same unit.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from mocopula._numerics.work import SECOND, OutOfWorkError, metered
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._chunks import Chunk

Result = TypeVar("Result")

OR_BY_METHOD = ' (or pass method="monte-carlo")'
#: In seconds: beyond the first, ``method="auto"`` simulates, and the second is refused.
_BUDGETS = {"auto": 30, "exact": 600}
#: Nobody expects to wait for so few names.
_SMALL, _BUDGETS_IF_SMALL = 10, {"auto": 5, "exact": 15}

_method = ContextVar("method", default="exact")


def budget(dim: int) -> float:
    """Return what the exact computation at hand may cost."""
    return SECOND * (_BUDGETS if dim > _SMALL else _BUDGETS_IF_SMALL)[_method.get()]


def _too_slow(dim: int, length: str) -> NoExactMethodError:
    return NoExactMethodError(
        f"the exact method would take {length} for these {dim:,} names; {SIMULATE_INSTEAD}"
    )


def require_affordable(work: float, dim: int) -> None:
    """Refuse an exact computation that is expected to exceed the budget."""
    if work > budget(dim):
        seconds = work / SECOND
        length = f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"
        raise _too_slow(dim, f"about {length}" if seconds < 1e4 else "hours or more")


def exact_or_simulated(
    law: ChangeOfMargins,
    method: str,
    exact: Callable[[], Result],
    simulated: Callable[[], Result],
    conditional: Callable[[], Result] | None = None,
) -> Result:
    """Return what a checked method stands for. Any but ``"auto"`` and ``"exact"`` simulates.

    Before it simulates plainly, ``"auto"`` tries to simulate the factors alone.
    """
    if method == "conditional" and conditional:
        return conditional()
    if method not in _BUDGETS:
        return simulated()
    dim, token = law.source.dim, _method.set(method)
    # An adaptive method may need far more than expected, so a small model's work is counted too.
    limit = budget(dim) if dim <= _SMALL else math.inf
    try:
        with metered(limit):
            return exact()
    except OutOfWorkError:
        refusal = _too_slow(dim, f"over {limit / SECOND:.0f} seconds")
    except NoExactMethodError as error:
        refusal = error
    finally:
        _method.reset(token)
    if method == "auto" and conditional and law.source._samples_factors:
        return exact_or_simulated(law, method, conditional, simulated)
    if method == "auto":
        return simulated()
    # One draw shows whether a simulation can be recommended.
    law.draw(Chunk(0, 1, b""))
    raise NoExactMethodError(f"{refusal}{OR_BY_METHOD}")
