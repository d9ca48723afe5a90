"""A Time Tagger with no device. Every call is checked against the maker's own signatures."""

from collections import deque
from contextlib import contextmanager
from unittest.mock import create_autospec

import numpy as np
import pytest
from qcodes.instrument import Instrument
from tagging import DUMP_RECORD, vendor_package


@contextmanager
def fake_swabian():
    with pytest.MonkeyPatch.context() as monkeypatch:
        try:
            yield FakeSwabian(monkeypatch)
        finally:
            Instrument.close_all()  # while the fake is still there to free the tagger


class FakeSwabian:
    """Stands in for the three entry points of the package that the driver may use."""

    def __init__(self, monkeypatch):
        sdk = vendor_package("Swabian.TimeTagger")
        self._stream_type, self._buffer_type = sdk.TimeTagStream, sdk.TimeTagStreamBuffer
        self.tagger = create_autospec(sdk.TimeTagger, instance=True, spec_set=True)
        # A Time Tagger 20 rounds to the nearest cycle of its clock.
        self.tagger.setDeadtime.side_effect = lambda channel, ps: max(round(ps / 6000), 1) * 6000
        self.tagger.getModel.return_value = "Time Tagger 20"
        self.tagger.getSerial.return_value = "1740000ABC"
        self.create = create_autospec(sdk.createTimeTagger, return_value=self.tagger)
        self.free = create_autospec(sdk.freeTimeTagger)
        self.stream = create_autospec(sdk.TimeTagStream, spec_set=True)
        self.plug_in_another()
        monkeypatch.setattr(sdk, "createTimeTagger", self.create)
        monkeypatch.setattr(sdk, "freeTimeTagger", self.free)
        monkeypatch.setattr(sdk, "TimeTagStream", self.stream)

    def plug_in_another(self):
        """Give the next stream that is opened tags of its own."""
        self._arrivals = arrivals = deque()
        buffer = create_autospec(self._buffer_type, instance=True, spec_set=True)
        buffer.tGetData = 0
        opened = self.stream.call_count

        def get_data():
            records = np.empty(0, DUMP_RECORD)
            if arrivals:
                records, buffer.tGetData = arrivals.popleft()
            _, n_max_events, channels = self.stream.call_args_list[opened].args
            streamed = np.isin(records["channel"], channels) | (records["kind"] > 0)
            records = records[streamed][:n_max_events]
            buffer.getTimestamps.return_value = records["time_ps"]
            buffer.getChannels.return_value = records["channel"]
            buffer.getEventTypes.return_value = records["kind"]
            buffer.getMissedEvents.return_value = records["missed"]
            buffer.size, buffer.hasOverflows = len(records), bool(records["kind"].any())
            return buffer

        self.stream.return_value = create_autospec(self._stream_type, instance=True, spec_set=True)
        self.stream.return_value.getData.side_effect = get_data

    def arrive(self, records, now_ps=None):
        """Queue what the next getData finds, and the stream's time at that call."""
        self._arrivals.append((records, int(records["time_ps"][-1]) if now_ps is None else now_ps))
