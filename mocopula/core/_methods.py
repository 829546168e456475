"""The choice between an exact method and a simulation."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from mocopula._numerics.work import OutOfWorkError, metered
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError

if TYPE_CHECKING:
    from mocopula.core._model import DependenceModel

Result = TypeVar("Result")

OR_BY_METHOD = ' (or pass method="monte-carlo")'
#: In nanoseconds: beyond the first, ``method="auto"`` simulates, and the second is refused.
_MOST_WORK = {"auto": 3e10, "exact": 6e11}
#: Nobody expects to wait for so few names.
_SMALL, _MOST_WORK_IF_SMALL = 10, {"auto": 5e9, "exact": 1.5e10}


def most_work(dim: int, method: str) -> float:
    """Return the nanoseconds that an exact computation may take."""
    return (_MOST_WORK if dim > _SMALL else _MOST_WORK_IF_SMALL)[method]


def _too_slow(dim: int, length: str) -> NoExactMethodError:
    return NoExactMethodError(
        f"the exact method would take {length} for these {dim:,} names; {SIMULATE_INSTEAD}"
    )


def check_work(work: float, dim: int, method: str) -> None:
    """Refuse an exact computation that is expected to take too long."""
    if work > most_work(dim, method):
        seconds = work / 1e9
        length = f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"
        raise _too_slow(dim, f"about {length}" if seconds < 1e4 else "hours or more")


def exact_or_simulated(
    model: "DependenceModel",
    method: str,
    exact: Callable[[], Result],
    simulated: Callable[[], Result],
) -> Result:
    """Return what a checked method stands for. Any but ``"auto"`` and ``"exact"`` simulates."""
    if method not in _MOST_WORK:
        return simulated()
    # An adaptive method may need far more than expected, so a small model's work is counted too.
    limit = most_work(model.dim, method) if model.dim <= _SMALL else math.inf
    try:
        with metered(limit):
            return exact()
    except OutOfWorkError:
        refusal = _too_slow(model.dim, f"over {limit / 1e9:.0f} seconds")
    except NoExactMethodError as error:
        refusal = error
    if method == "auto":
        return simulated()
    # One draw shows whether a simulation can be recommended.
    model.sample(1, rng=0)
    raise NoExactMethodError(f"{refusal}{OR_BY_METHOD}")
