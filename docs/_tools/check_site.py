"""Check the built manual: no raw TeX, no broken link, and nothing loaded from a network."""

import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from public import EXPORTS

_CODE = "code", "pre", "script", "style"
_TEX = re.compile(r"\\[a-zA-Z]{2,}|\\[(\[]|[_^]\{|:[a-z]{3,4}:`")


class Page(HTMLParser):
    """The targets, the links and the prose of one page."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.targets: set[str | None] = {""}
        self.links: list[tuple[str, str]] = []
        self.prose: list[str] = []
        self._depth = 0
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        self._depth += tag in _CODE
        self.targets.add(given.get("id"))
        self.links += [(tag, link) for key in ("href", "src") if (link := given.get(key))]

    def handle_endtag(self, tag: str) -> None:
        self._depth -= tag in _CODE

    def handle_data(self, data: str) -> None:
        if not self._depth:
            self.prose.append(data)


def faults(root: Path) -> Iterator[str]:
    """Yield what is wrong with the site in a folder."""
    pages = {path: Page(path) for path in root.rglob("*.html") if "_static" not in path.parts}
    for path, page in pages.items():
        name = path.relative_to(root)
        yield from (
            f"{name}: raw markup in {text!r:.80}" for text in page.prose if _TEX.search(text)
        )
        for tag, link in set(page.links):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{name}: loads {link} from a network"
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if not target.exists() or (
                target in pages and unquote(url.fragment) not in pages[target].targets
            ):
                yield f"{name}: the link {link} is broken"
    documented = set().union(*(page.targets for page in pages.values()))
    yield from (f"{name} is not in the reference" for name in EXPORTS if name not in documented)


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]).resolve())) or None)
