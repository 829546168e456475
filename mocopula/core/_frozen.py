"""What immutable dataclasses share: pickling and printing as the constructor's call."""

import dataclasses
import itertools
import pickle
import types
from collections.abc import Callable
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from mocopula._pickles import stored


class _LocalFunction:
    """Stands for a lambda in a pickle, so that plain pickle's error explains itself."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        function = self._function

        def restore() -> Callable[..., Any]:
            return function

        # cloudpickle stores this by value. Plain pickle fails on it, and quotes its name.
        restore.__qualname__ = (
            "<locals>.a lambda or local function travels only with cloudpickle, as in Dask; "
            "for pickle, define it at the top level of a module"
        )
        return restore, ()


def _for_pickle(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_for_pickle, value))
    if isinstance(value, types.FunctionType):
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError):
            return _LocalFunction(value)
    return value


def describe(value: Any) -> str:
    """Return a repr that reads like the argument, cut short if it is long."""
    if isinstance(value, np.ndarray):
        if value.size <= 1000:
            return repr(value.tolist())
        return np.array2string(value, separator=", ", threshold=6)
    if isinstance(value, dict) and len(value) > 100:
        return f"{repr(dict(itertools.islice(value.items(), 3)))[:-1]}, ...}}"
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        keywords = [f"{key}={item!r}" for key, item in value.kwds.items()]
        return f"{value.dist.name}({', '.join([*map(repr, value.args), *keywords])})"
    return repr(value)


class Frozen:
    """Base of ``@dataclass(frozen=True)`` classes. Other subclasses keep Python's defaults."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.startswith("mocopula."):
            stored(cls)

    def _store(self, **checked: Any) -> None:
        """Replace fields by their checked values, from ``__post_init__``."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _arguments(self) -> dict[str, Any] | None:
        """Return the constructor's positional arguments, if they are known."""
        if "__dataclass_fields__" not in vars(type(self)):
            return None
        fields = [field for field in dataclasses.fields(self) if field.init]  # type: ignore[arg-type]
        if any(field.kw_only for field in fields):
            return None
        return {field.name: getattr(self, field.name) for field in fields}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        arguments = self._arguments()
        if arguments is None:
            return super().__reduce_ex__(protocol)
        return type(self), tuple(map(_for_pickle, arguments.values()))

    def _is_cache(self, name: str) -> bool:
        member = getattr(type(self), name, None)
        return isinstance(member, cached_property) and member.func.__module__.startswith("mocopula")

    def __getstate__(self) -> Any:
        # The package's caches would tie a pickle to private classes.
        state = super().__getstate__()
        if not isinstance(state, dict):
            return state
        return {name: value for name, value in state.items() if not self._is_cache(name)}

    def __setstate__(self, state: Any) -> None:
        held, slots = state if isinstance(state, tuple) else (state, {})
        # Version 1 stored the caches too.
        vars(self).update({k: v for k, v in (held or {}).items() if not self._is_cache(k)})
        self._store(**slots)

    def __copy__(self) -> Any:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def __repr__(self) -> str:
        arguments = self._arguments()
        if arguments is None:
            return super().__repr__()
        listed = ", ".join(f"{name}={describe(value)}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"
