"""Hold every public class, function and method to numpydoc's rules.

With arguments, only the objects defined in files whose paths hold one of them are checked, and
their examples are run too. The manual's build runs all examples.
"""

import doctest
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate
from public import CLASSES, EXPORTS, members

import mocopula as mc

#: A summary starts on the first line, and may stand alone. A name in See Also needs no comment.
_WAIVED = {"GL01", "ES01", "SA04"}
#: A class's summary is a noun phrase, whose first word may end in s.
_WAIVED_FOR_CLASSES = {"SS05"}


def _callables() -> Iterator[tuple[str, Any]]:
    yield from ((name, own) for name, own in EXPORTS.items() if callable(own))
    seen = set()
    for kind, name in CLASSES.items():
        for member, _, is_method in members(kind):
            if is_method and (own := getattr(kind, member)).__qualname__ not in seen:
                seen.add(own.__qualname__)
                yield f"{name}.{member}", own


def _file_of(subject: Any) -> str:
    if subject not in CLASSES:
        return inspect.getfile(inspect.unwrap(subject))
    # A public class has the path of its package in place of its file.
    sources = Path(inspect.getfile(sys.modules[subject.__module__])).parent.rglob("*.py")
    pattern = re.compile(rf"(?m)^class {subject.__name__}\b")
    return str(next(path for path in sources if pattern.search(_text(path))))


@cache
def _text(path: Path) -> str:
    return path.read_text("utf-8")


def _faults(subject: Any) -> Iterator[str]:
    parsed = get_doc_object(subject)
    waived = _WAIVED | (_WAIVED_FOR_CLASSES if subject in CLASSES else set())
    if subject.__doc__:
        errors = validate(parsed)["errors"]
        yield from (f"{code} {text}" for code, text in errors if code not in waived)
    elif not inspect.getdoc(subject):
        yield "there is no docstring"
    is_model = subject in CLASSES and issubclass(subject, mc.DependenceModel)
    for section in ("Notes", "References") if is_model else ():
        if not parsed[section]:
            yield f"a model needs the section {section}"


def main(paths: list[str]) -> int:
    faults, runner = 0, doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name, subject in _callables():
        if paths and not any(path in _file_of(subject) for path in paths):
            continue
        for fault in _faults(subject):
            faults += 1
            print(f"{_file_of(subject).partition('/mocopula/')[2]}: {name}: {fault}")
        if paths:
            text = subject.__doc__ or ""
            faults += runner.run(
                doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
            ).failed
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
