"""Convert a recording of Swabian's FileWriter into raw records, which TagFileDetector reads.

Run: python convert_ttbin.py alice.ttbin alice.dump. It needs the maker's package.
"""

import sys
from pathlib import Path

import numpy as np
from Swabian import TimeTagger

RECORD = [("kind", "<u2"), ("missed", "<u2"), ("channel", "<i4"), ("time_ps", "<i8")]

reader = TimeTagger.FileReader(sys.argv[1])
with Path(sys.argv[2]).open("xb") as file:
    while reader.hasData():
        tags = reader.getData(1_000_000)
        columns = tags.getEventTypes(), tags.getMissedEvents(), tags.getChannels()
        np.rec.fromarrays([*columns, tags.getTimestamps()], RECORD).tofile(file)
