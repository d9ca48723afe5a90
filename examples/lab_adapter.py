"""A lab's own detector. The sequencer queues one 32-bit word a trial: id << 2 | x << 1 | z."""

import time

import numpy as np

from distimator.drivers import Detector, Outcomes


class FifoDetector(Detector):
    """Drains a FIFO of the QCoDeS instrument named ``sequencer``, which has ADwin's two calls."""

    def __init__(self, name, sequencer, fifo=1, **kwargs):
        super().__init__(name, **kwargs)
        self._device, self._fifo = self.find_instrument(sequencer), fifo

    def read(self, *, timeout_s):
        deadline = time.monotonic() + timeout_s
        while not (count := self._device.Fifo_Full(self._fifo)):
            if time.monotonic() >= deadline:
                return Outcomes()
            time.sleep(0.001)
        words = np.array(self._device.GetFifo_Long(self._fifo, count), np.int32).view(np.uint32)
        return Outcomes(id=words >> 2, z=words & 1, x=words >> 1 & 1, define=self.catalogue)
