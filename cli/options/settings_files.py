"""Reads small YAML and JSON files, however an editor saved them or a web page spaced them."""

import codecs
import contextlib
import locale
import re
from pathlib import Path
from typing import Any

from distimator.core import InputError

_SETTINGS_LIMIT_KB = 64
_INVISIBLE = "\u200b\u2060\ufeff"
_QUOTED_OR_SPACE = re.compile(
    rf"""(?<![^\s:,\[{{])("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|(?:[^\S\n]|[{_INVISIBLE}])+"""
)


def settings_text(path: str, what: str, limit_kb: int) -> str:
    """Return a file's text, with plain spaces where YAML needs them. ``what`` names its kind."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no {what} {path}")
    if Path(path).stat().st_size > limit_kb * 1024:
        raise InputError(f"{path} is larger than the {limit_kb:,} kB that such a file may be")
    lines = _decoded(Path(path).read_bytes()).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = [_QUOTED_OR_SPACE.sub(_plain_space, line) for line in lines]
    if all(re.fullmatch(r"\s*(---|null|~|\w+:)?\s*(#.*)?", line) for line in lines):
        raise InputError(f"{path} is empty: it holds no setting")
    return "\n".join(lines)


def read_settings(path: str) -> Any:
    """Read a noise file or a density matrix."""
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
            keys = [key.value for key, _ in node.value]
            for key, _ in node.value:
                if keys.count(key.value) > 1:
                    raise yaml.YAMLError(
                        f"{key.value!r} is given twice, line {key.start_mark.line + 1}"
                    )
            return super().construct_mapping(node, deep)

    text = settings_text(path, "file", _SETTINGS_LIMIT_KB)
    try:
        return yaml.load(text.expandtabs(4), Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:  # the last is a date gone wrong
        raise InputError(f"{path} is not valid YAML or JSON: {yaml_problem(error)}") from None


def yaml_problem(error: Exception) -> str:
    """Say what a parser stumbled over, and on which line."""
    problem, mark = getattr(error, "problem", None), getattr(error, "problem_mark", None)
    return f"{problem}, line {mark.line + 1}" if problem and mark else str(error)


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for encoding in ("utf-8-sig", locale.getencoding()):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("cp1252", "replace")


def _plain_space(found: re.Match[str]) -> str:
    """Leave a space alone inside a value, such as a folder's name."""
    before, after = found.string[: found.start()][-1:], found.string[found.end() :][:1]
    if found[1] or not (before in ":,[{-" or after in "#:,]}"):
        return found[0]
    return "".join(" " for each in found[0].expandtabs(4) if each not in _INVISIBLE)
