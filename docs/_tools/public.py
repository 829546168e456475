"""The package's public names, for the tools that document and check them."""

import importlib
import inspect
from collections.abc import Iterator
from typing import Any

MODULES = (
    "", ".bernstein", ".credit", ".datasets", ".inference", ".options", ".plot", ".reference",
    ".risk", ".stepwise", ".cli",
)  # fmt: skip
#: Each exported object, by its full name.
EXPORTS: dict[str, Any] = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (importlib.import_module(f"mocopula{path}") for path in MODULES)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
CLASSES: dict[type, str] = {own: name for name, own in EXPORTS.items() if inspect.isclass(own)}


def public_bases(kind: type) -> list[type]:
    """Return the nearest bases that are public, or that are not the package's."""
    found = [
        base
        for base in kind.__mro__[1:]
        if base in CLASSES or (base.__module__ in ("builtins", "numpy") and base is not object)
    ]
    return [base for base in found if not any(base in other.__mro__[1:] for other in found)]


def members(kind: type) -> Iterator[tuple[str, type, bool]]:
    """Yield each public member, the public class that brings it, and whether it is a method."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("mocopula")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    for name in sorted(name for name in names if not name.startswith("_")):
        owner = next((b for b in own[:0:-1] if b in CLASSES and hasattr(b, name)), kind)
        yield (
            name,
            owner,
            inspect.isroutine(getattr(kind, name, None))
            and not hasattr(inspect.getattr_static(kind, name), "attrname"),
        )
