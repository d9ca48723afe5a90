"""A short view, and its two forms: HTML for a notebook, and plain text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from ..tables import TextTable
from .lettering import printable

if TYPE_CHECKING:
    from jinja2 import Template

Paragraph = tuple[str, str]
"""Words in bold, and the words that follow them. Either may be empty."""


@dataclass(frozen=True, kw_only=True)
class View:
    """Paragraphs above and below one table. Any of the text may be a user's.

    Attributes:
        image: Returns the address of a drawn density matrix. Only HTML calls it, as it is slow.
    """

    simulated: bool
    above: Sequence[Paragraph]
    table: TextTable | None = None
    image: Callable[[], str] | None = None
    below: Sequence[Paragraph] = ()

    def html(self) -> str:
        return _template().render(view=self, above=self._marked)

    def text(self) -> str:
        lines = [*_lines(self._marked)]
        if self.table:
            lines += [*columns([self.table.header, *self.table.rows]), printable(self.table.note)]
        return "\n".join(filter(None, [*lines, *_lines(self.below)]))

    @property
    def _marked(self) -> list[Paragraph]:
        mark = [("SIMULATED.", "No apparatus made these data.")] if self.simulated else []
        return [*mark, *self.above]


class Viewable:
    """A notebook shows its view as HTML, and ``print`` as text."""

    def _view(self) -> View:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self._view().html()

    def __str__(self) -> str:
        return self._view().text()


def one_line(thing: object, *words: str) -> str:
    """Return a ``repr`` that fits in a list or a traceback."""
    return printable(f"<{type(thing).__name__}: {'; '.join(filter(None, words))}>")


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return each row as a line, with the cells aligned."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _lines(paragraphs: Sequence[Paragraph]) -> Iterator[str]:
    return (printable(" ".join(each).strip()) for each in paragraphs)


@cache
def _template() -> "Template":
    from jinja2 import Template

    text = resources.files(__package__).joinpath("view.html").read_text("utf-8")
    template: Template = Template(
        text, autoescape=True, finalize=printable, trim_blocks=True, lstrip_blocks=True
    )
    return template
