"""Drop the rows outside a range of ids, before any of their cells is judged."""

from collections.abc import Generator
from contextlib import closing

import numpy as np
import pandas as pd

from ..formats.spelling import EXACT_FLOAT
from ..request import IdRange


def with_ids_in(
    frames: Generator[pd.DataFrame, None, None], ids: IdRange
) -> Generator[pd.DataFrame, None, None]:
    """Rows without ids get their number in the file. One whose id is not a number stays."""
    first, end, row = ids[0] or 0, ids[1], 0
    with closing(frames):
        for frame in frames:
            if "id" not in frame:
                frame = frame.assign(id=np.arange(row, row + len(frame)))
                row += len(frame)
            numbers = pd.to_numeric(frame["id"], errors="coerce").to_numpy()
            is_outside = numbers < first
            if end is not None:
                is_outside |= numbers >= end
            if numbers.dtype.kind == "f":  # a rounded id might lie on either side
                is_outside &= numbers < EXACT_FLOAT
            if not is_outside.all():
                yield frame[~is_outside]
