"""The manual's own Sphinx extension: formulas as MathML, class pages, and the table of models."""

import inspect
import re
import shutil
import textwrap
from collections import defaultdict
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import Any

import abilities
from docutils import nodes
from examples import PICTURED, page_of
from latex2mathml.converter import convert
from numpydoc.docscrape import get_doc_object
from public import CLASSES, EXPORTS, members, public_bases
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

_FONT = "STIXTwoMath-Regular.ttf"
#: A minus after a bracket, a comma or an equals sign, which browsers space as a difference.
_SIGN = re.compile(r"((?:&#x000(?:28|5B|2C|3D);|>[(\[])</mo>)<mo>(?=&#x02212;)")


def _visit_math(translator: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(" ".join(node.astext().split()), display="block" if is_block else "inline")
    formula = _SIGN.sub(r'\1<mo form="prefix">', formula)
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _copy_font(app: Sphinx, error: Exception | None) -> None:
    # Browsers need a font with the tables for mathematics, which not every system has.
    if error is None and app.builder.format == "html":
        with resources.as_file(resources.files("ziamath") / "fonts" / _FONT) as font:
            shutil.copy(font, Path(app.outdir, "_static", _FONT))


def _show_public_bases(app: Sphinx, name: str, kind: type, options: Any, bases: list[Any]) -> None:
    names = (
        CLASSES.get(base) or f"{base.__module__}.{base.__name__}" for base in public_bases(kind)
    )
    bases[:] = [f":class:`~{own}`" for own in names] or [object]


def _members(full_name: str) -> dict[str, Any]:
    """Return a class's own methods and attributes, and those of each public base."""
    kind, own, inherited = EXPORTS[full_name], {True: [], False: []}, defaultdict(list)
    for name, owner, is_method in members(kind):
        (own[is_method] if owner is kind else inherited[CLASSES[owner]]).append(name)
    return {"methods": own[True], "attributes": own[False], "inherited": dict(inherited)}


def _kind(full_name: str, member: str) -> str:
    value = inspect.getattr_static(EXPORTS[full_name], member, None)
    return "property" if isinstance(value, property | cached_property) else "attribute"


def _is_described(full_name: str, member: str) -> bool:
    """Tell whether an attribute needs an entry. A field that is a parameter has one already."""
    sections = get_doc_object(EXPORTS[full_name])
    listed = {
        n for own in ("Parameters", "Attributes") for p in sections[own] for n in p.name.split(", ")
    }
    return _kind(full_name, member) == "property" or member not in listed


def _picture(name: str) -> str:
    """Return the script that draws a sample of a model, or nothing."""
    if (example := PICTURED.get(name)) is None:
        return ""
    imports = ["import numpy as np"] * ("np." in example.call) + ["import mocopula as mc"]
    imports += ["from mocopula import bernstein as bf"] * ("bf." in example.call)
    lines = (
        *imports,
        "",
        "dim = 2",
        f"model = {example.call}",
        "mc.plot.pairs(model.sample(1500, rng=1))",
    )
    return textwrap.indent("\n".join(lines), "   ")


class Abilities(SphinxDirective):
    """Inserts the table of what each model can do."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        is_read = self.env.app.builder.format == "html"
        return self.parse_text_to_nodes(abilities.table()) if is_read else []


#: What the templates of the reference may call.
CONTEXT = {
    "members_of": _members,
    "is_described": _is_described,
    "kind_of": _kind,
    "picture_of": _picture,
    "page_of": page_of,
}


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))
    app.add_directive("abilities", Abilities)
    app.connect("autodoc-process-bases", _show_public_bases)
    app.connect("build-finished", _copy_font)
    app.connect("config-inited", lambda _, config: config.autosummary_context.update(CONTEXT))
    return {"parallel_read_safe": True}
