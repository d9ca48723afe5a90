"""Fills the HTML templates of the page and the report. Every string is text, never markup."""

import html
from collections.abc import Iterable, Mapping

import jinja2

from . import words


def _as_text(value: object) -> object:
    return words.printable(value, lines=True) if type(value) is str else value


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("distimator.monitor", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    finalize=_as_text,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals["words"] = words


def render(template: str, /, **context: object) -> str:
    """Fill a template, named by its path from this folder."""
    return _TEMPLATES.get_template(template).render(context)


class Html(str):
    """Markup that needs no further escaping."""


def tag(element: str, /, *children: str, **attributes: str) -> Html:
    """Write an element. ``class_`` stands for ``class``."""
    return Html(f"{opening(element, attributes)}{joined(children)}</{element}>")


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def opening(element: str, attributes: Mapping[str, str]) -> str:
    pairs = (f' {name.rstrip("_")}="{html.escape(value)}"' for name, value in attributes.items())
    return f"<{element}{''.join(pairs)}>"


def _escaped(text: str) -> str:
    return "<br>".join(html.escape(words.printable(line)) for line in text.split("\n"))
