"""Puts a set of files in a folder: all of them or none, and never in place of another."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from distimator.core import PathLike
from distimator.storage import unused_name


class NewFiles:
    """Checks the folder at once, so that a clash shows before any long work.

    Without ``out``, the folder is ``default``, with a number added if that name is taken.
    """

    def __init__(self, out: PathLike | None, *, default: Path, names: Iterable[str]) -> None:
        self._folder = unused_name(default) if out is None else Path(out)
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"{self._folder} is a file; give a folder to write into")
        for name in names:
            if os.path.lexists(self._folder / name):
                raise FileExistsError(
                    f"{self._folder / name} already exists; choose another folder"
                )

    def write(self, contents: Mapping[str, bytes]) -> list[Path]:
        self._folder.mkdir(parents=True, exist_ok=True)
        paths = [self._folder / name for name in contents]
        with contextlib.ExitStack() as undo:
            for path in paths:
                with path.open("xb") as stream:
                    undo.callback(path.unlink)
                    stream.write(contents[path.name])
            undo.pop_all()
        return paths
