"""Fills the HTML templates of the page and the report. Every string is text, never markup."""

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
