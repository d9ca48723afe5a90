"""Reads small YAML and JSON files, however an editor saved them or a web page spaced them."""

import codecs
import contextlib
import locale
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from .errors import InputError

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
    text = "\n".join(lines)
    if "&" in text and "*" in text and _size_written_out(path, text) > limit_kb * 1024:
        raise InputError(
            f"with its aliases written out, {path} is larger than the {limit_kb:,} kB that such a "
            "file may be; look for an alias that repeats other aliases, or itself"
        )
    return text


def read_settings(path: str) -> Any:
    """Read a noise file, a file of circuits or a density matrix."""
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
            keys = [key for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
            times = Counter(key.value for key in keys)
            for key in keys:
                if times[key.value] > 1:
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


def _size_written_out(path: str, text: str) -> float:
    """Count the characters that the YAML stands for, without building any of it."""
    import yaml

    size = 0.0
    size_of_anchor: dict[str | None, float] = {}
    open_collections: list[tuple[str | None, float]] = []
    try:
        for event in yaml.parse(text.expandtabs(4), yaml.SafeLoader):
            if isinstance(event, yaml.AliasEvent):
                size += size_of_anchor.get(event.anchor, 0)
            elif isinstance(event, yaml.ScalarEvent):
                size_of_anchor[event.anchor] = len(event.value) + 1
                size += len(event.value) + 1
            elif isinstance(event, yaml.CollectionStartEvent):
                size_of_anchor[event.anchor] = math.inf  # for an alias inside its own anchor
                open_collections.append((event.anchor, size))
                size += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, size_before = open_collections.pop()
                size_of_anchor[anchor] = size - size_before
            if size == math.inf:
                break
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML or JSON: {yaml_problem(error)}") from None
    return size


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for encoding in ("utf-8-sig", locale.getencoding()):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("cp1252", "replace")


def _plain_space(found: re.Match[str]) -> str:
    """Leave a space alone inside a value, such as a folder's name."""
    start, end = found.span()
    before, after = found.string[max(start - 1, 0) : start], found.string[end : end + 1]
    if found[1] or not (before in ":,[{-" or after in "#:,]}"):
        return found[0]
    return "".join(" " for each in found[0].expandtabs(4) if each not in _INVISIBLE)
