"""The table of what each model can do, which is found by asking the models."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from examples import MODELS, Example

import mocopula as mc
from mocopula import credit, inference, stepwise
from mocopula._numerics.work import SECOND, OutOfWorkError, metered
from mocopula.inference._dependence import OWN_FAMILIES

SIZES = 3, 6, 10, 12, 16, 20, 125, 500


def _works(ask: Callable[[Any], Any], example: Example, dim: int) -> bool:
    """A model refuses before it starts. So an answer that is under way need not be awaited."""
    try:
        with metered(SECOND / 5), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ask(example.build(dim))
    except OutOfWorkError:
        return True
    except (mc.NoExactMethodError, ValueError):
        return False
    return True


def _largest(ask: Callable[[Any], Any], example: Example) -> str:
    if _works(ask, example, SIZES[-1]):
        return f"{SIZES[-1]:,}+"
    return next((str(dim) for dim in SIZES[-2::-1] if _works(ask, example, dim)), "no")


def _with_rates(model: mc.DependenceModel) -> mc.DependenceModel:
    return model.with_margins(np.linspace(0.01, 0.05, model.dim))


def _conditioned(model: mc.DependenceModel) -> None:
    # Under some copulas no name fails alone, so the others are then left unknown.
    is_possible = model.log_likelihood(np.full(model.dim, 0.1), np.arange(model.dim) < 1) > -np.inf
    model.given({0: 0.1}, survived=0.1 * is_possible).sample(1, rng=1)


def _importance(model: mc.DependenceModel) -> None:
    book = credit.Portfolio(0.01 if isinstance(model, mc.Copula) else None, size=model.dim)
    credit.price(credit.NthToDefault(2, 0.1), book, model, method="importance", n=100, rng=1)


@cache
def _families() -> dict[str, list[str]]:
    """Return the families that `inference.fit` knows, by the class of their models."""
    built = {
        family: mc.from_kendall_tau(family, 0.41 + 0.1 * (family == "semilinear"), 2)
        for family in mc.FAMILIES
    }
    for family in OWN_FAMILIES:
        ties = family in ("marshall-olkin", "exchangeable")
        times = (
            mc.from_kendall_tau("gamma" if ties else "clayton", 0.3, 2)
            .with_margins(1)
            .sample(60, rng=1)
        )
        built[family] = inference.fit(family, times).model
    found: dict[str, list[str]] = {}
    for family, model in built.items():
        found.setdefault(type(model).__name__, []).append(family)
    return found


def _row(name: str, example: Example) -> list[str]:
    def yes(ask: Callable[[Any], Any]) -> str:
        return "yes" if _works(ask, example, 3) else "no"

    families = _families().get(name, [])
    listed = ", ".join(f"``{own}``" for own in sorted(families, key=lambda f: "gamma" not in f)[:1])
    return [
        f"`~mocopula.{name}`\n\n       {example.use}",
        "yes" if example.build(3)._may_tie else "no",
        yes(lambda model: stepwise.advance(model, np.ones((1, 3), dtype=bool), 0.1)),
        _largest(lambda model: model.sf(np.linspace(0.01, 0.05, model.dim)), example),
        _largest(lambda model: model.count_pmf(0.05), example),
        _largest(lambda model: _with_rates(model).count_pmf(1.0), example),
        _largest(_conditioned, example),
        _largest(_importance, example),
        listed + f" and {len(families) - 1} more" * (len(families) > 1) or "by a function",
    ]


def table() -> str:
    """Return the table as reStructuredText."""
    titles = "Model|Ties|Steps|Survival|Counts|Counts, other margins|Given|Importance|Fitted as"
    rows = [titles.split("|"), *(_row(*item) for item in MODELS.items())]
    body = "".join("   * - " + "\n     - ".join(row) + "\n" for row in rows)
    return f".. list-table::\n   :header-rows: 1\n   :class: abilities\n\n{body}"
