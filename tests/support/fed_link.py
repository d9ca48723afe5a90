"""A link whose source a test changes at will, a stretch of trials at a time."""

from commands import eventually
from runs import unique
from scripted import Scripted

from distimator.drivers import CoincidenceChannel, Outcomes
from distimator.sim_backend import Source


class FedLink:
    def __init__(self, seed=1, **always):
        self._always, self.fed = {"seed": seed, **always}, 0
        self._detectors = {side: Scripted(unique(side)) for side in ("alice", "bob")}
        self.channel = CoincidenceChannel(unique("channel"), *self._detectors.values())

    def feed(self, recorder, trials, **source):
        """Return once the recorder has committed them."""
        made = Source(**self._always, **source)
        for side, detector in self._detectors.items():
            ids = range(self.fed, self.fed + trials)
            detector.batches.append(Outcomes(id=ids, **made.sample(side, self.fed, trials)))
        self.fed += trials
        eventually(lambda: recorder.progress.stored == self.fed)
