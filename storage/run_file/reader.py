"""Reads a run file, whether it is closed, still being written, or was left by a crash."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import LEFTOVER_DTYPE, Columns, InputError, Leftover, PathLike
from distimator.estimator import Noise, StopRule

from .checkpoint import Checkpoint, Progress, read_checkpoint
from .schema import DOCUMENTS, FORMAT_VERSION, HISTORY_DTYPE, TABLES, TRIPLET_COLUMNS, Header

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

BATCH_ROWS = 1 << 20
_UNWRITTEN_BYTES = 1 << 20  # a killed writer may have reserved chunks past the end of the file


@dataclass(frozen=True, kw_only=True)
class Segment:
    """The rows from ``start`` up to ``stop``. Estimates leave out an excluded one."""

    name: str
    start: int
    stop: int
    excluded: bool = False


class RunFile:
    """A run as of its latest commit. It holds no file open; make a new one to see newer rows.

    Attributes:
        header: The run's id, settings, station snapshot, versions and whether it was simulated.
        progress: Its size, counts, losses, alarms and end.
        recorded: False for a file that another program wrote with only the ``/triplets`` group.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with opened(self.path) as file:
            version = file.attrs.get("format_version")
            if not isinstance(version, int | np.integer) or version < 1 or "triplets" not in file:
                raise InputError(f"{path} is an HDF5 file, but not a distimator run file")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this distimator reads up to "
                    f"{FORMAT_VERSION}; upgrade distimator"
                )
            self.recorded = "checkpoint" in file
            # First the checkpoint: the columns opened after it are at least as long as it says.
            checkpoint = read_checkpoint(file) if self.recorded else None
            lengths = {len(file[name]) for name in TABLES["triplets"]}
            if not self.recorded and len(lengths) == 1:
                sizes = {**Checkpoint().lengths, "triplets": min(lengths)}
                progress = Progress(stored=min(lengths), ended="unknown")
                checkpoint = Checkpoint(lengths=sizes, progress=progress)
            if checkpoint is None or min(lengths) < checkpoint.lengths["triplets"]:
                raise InputError(f"{path} is damaged: its columns do not hold all of its triplets")
            self.checkpoint, self.progress = checkpoint, checkpoint.progress
            self.header = Header(
                run_id=str(file.attrs.get("run_id", "")),
                created=str(file.attrs.get("created", "")),
                simulated=bool(file.attrs.get("simulated", False)),
                **{name: json.loads(file[name][()]) if name in file else {} for name in DOCUMENTS},
            )

    def __len__(self) -> int:
        return self.checkpoint.lengths["triplets"]

    @property
    def target(self) -> str:
        return str(self.header.settings.get("target", "phi+"))

    @property
    def delta(self) -> float:
        return float(self.header.settings.get("delta", 0.01))

    @property
    def noise(self) -> Noise:
        return Noise.from_dict(self.header.settings.get("noise"))

    @property
    def method(self) -> str:
        """The method asked for when recording, or else the tightest that the stop allows."""
        default = "exact" if self.progress.fixed_size else "anytime"
        return str(self.header.settings.get("method") or default)

    @property
    def stop_rule(self) -> StopRule:
        """The rule of the latest session."""
        rules = [event["stop"] for event in self.events if event["kind"] == "start"]
        return StopRule(**rules[-1]) if rules else StopRule()

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """Starts, ends, alarms, notes and segments, each with ``kind``, ``unix_s`` and ``row``."""
        return self.events_since(None)

    def events_since(self, earlier: "RunFile | None") -> list[dict[str, Any]]:
        """Return only the events added since an earlier look at the same run."""
        start = 0 if earlier is None else earlier.checkpoint.lengths["events"]
        lines = self._table("events", "u1", start).tobytes().splitlines()
        return [json.loads(line) for line in lines]

    @property
    def segments(self) -> list[Segment]:
        """The stretches that cover the run, in order. One name can label several."""
        marks = [(0, "", False)] + [
            (event["row"], event["name"], event["excluded"])
            for event in self.events
            if event["kind"] == "segment"
        ]
        stops = [row for row, _, _ in marks[1:]] + [len(self)]
        return [
            Segment(name=name, start=start, stop=stop, excluded=excluded)
            for (start, name, excluded), stop in zip(marks, stops, strict=True)
            if stop > start
        ]

    def history(self, *, points: int | None = None) -> NDArray[np.void]:
        """Return ``unix_s`` and the fields of ``Counts`` at each commit that added triplets.

        With ``points``, return at most that many, at a power-of-two stride, so that the same ones
        come back as the run grows.
        """
        length = self.checkpoint.lengths["history"]
        stride = 1 << (length // (points + 1)).bit_length() if points else 1
        return self._table("history", HISTORY_DTYPE, stride - 1, stride)

    def unmatched(self, side: str) -> NDArray[np.void]:
        """Return one node's rows that are in no triplet. ``why`` is a ``Leftover``."""
        waiting = self.checkpoint.pairing.get(f"{side}_waiting", np.empty(0, LEFTOVER_DTYPE)).copy()
        waiting["why"] = Leftover.AFTER_STOP
        return np.concatenate([self._table(side, LEFTOVER_DTYPE), waiting])

    def batches(
        self,
        columns: Sequence[str] = tuple(TRIPLET_COLUMNS),
        segments: Sequence[Segment] | None = None,
    ) -> Iterator[Columns]:
        """Stream the triplets, of the whole file or of some segments, in bounded memory."""
        with opened(self.path) as file:
            datasets = {name: file["triplets"][name] for name in columns}
            for part in (
                [Segment(name="", start=0, stop=len(self))] if segments is None else segments
            ):
                for start in range(part.start, part.stop, BATCH_ROWS):
                    rows = slice(start, min(start + BATCH_ROWS, part.stop))
                    yield {name: dataset[rows] for name, dataset in datasets.items()}

    def to_pandas(self) -> "pd.DataFrame":
        """Load every triplet, with its ``segment`` and whether that is ``excluded``."""
        import pandas as pd

        with opened(self.path) as file:
            table = pd.DataFrame(
                {name: file["triplets"][name][: len(self)] for name in TRIPLET_COLUMNS}
            )
        segments = self.segments
        which = np.repeat(
            np.arange(len(segments)), [each.stop - each.start for each in segments] or 0
        )
        table["segment"] = pd.Categorical([each.name for each in segments]).take(which)
        table["excluded"] = np.array([each.excluded for each in segments], bool)[which]
        return table

    def to_xarray(self) -> "xr.Dataset":
        """Load every triplet, along the dimension ``id``."""
        table = self.to_pandas().astype({"segment": object}).set_index("id")
        import xarray as xr

        columns = {name: ("id", column.to_numpy()) for name, column in table.items()}
        attributes = {"run_id": self.header.run_id, "simulated": int(self.header.simulated)}
        return xr.Dataset(
            columns, {"id": table.index.to_numpy()}, {**attributes, "target": self.target}
        )

    def _table(self, table: str, dtype: Any, start: int = 0, stride: int = 1) -> NDArray[Any]:
        if (length := self.checkpoint.lengths[table]) <= start:
            return np.empty(0, dtype)
        with opened(self.path) as file:
            (name,) = TABLES[table]
            rows: NDArray[Any] = file[name][start:length:stride]
            return rows


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open for reading. The writer ignores HDF5's locks, so no reader can hold it up."""
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}")
    if not path.is_file() or not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a distimator run file")
    try:
        with _open(path) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or incomplete: {error}") from error


def _open(path: Path) -> h5py.File:
    """Use SWMR only where it is needed: there, HDF5 waits for ever on a damaged block."""
    if not marked_as_open(path):
        try:
            return h5py.File(path, "r", rdcc_nbytes=0)
        except BlockingIOError:
            return h5py.File(path, "r", locking=False)  # another program has locked it
        except OSError:
            if not marked_as_open(path):  # unless a writer has just opened it
                raise
    file = h5py.File(path, "r", swmr=True, locking=False, rdcc_nbytes=0)
    if file.id.get_filesize() > path.stat().st_size + _UNWRITTEN_BYTES:
        file.close()
        raise OSError("it is cut short")
    return file


def marked_as_open(path: Path) -> bool:
    """Whether a writer has the file, or died with it, by the flags in the HDF5 superblock."""
    with path.open("rb") as stream:
        superblock = stream.read(12)
    return superblock[8] >= 2 and superblock[11] != 0
