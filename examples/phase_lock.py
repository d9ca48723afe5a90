"""Locks the link's phase to 0, with the measured phase as the error signal, in 800 pairs.

The simulated link starts 0.6 rad off. The script writes phase_lock.h5 here, with every pair in it.
"""

import math

from qcodes.parameters import Parameter

from distimator.acquisition import FreshBlock, Recorder
from distimator.drivers import CoincidenceChannel
from distimator.sim_backend import SimulatedDetector

# The phase needs these four settings. Near 0, only XY and YX change with it, so they get the most.
SETTINGS = "direct-xy:3,direct-yx:3,direct-xx:1,direct-yy:1"
BLOCKS, TRIALS = 4, 199  # Each block takes one pair more, which may be from before the last turn.

# This part stands in for the lab. The lock knows nothing of OFFSET_RAD.
OFFSET_RAD = 0.6
source = {"circuits": SETTINGS, "phase_rad": OFFSET_RAD, "seed": 1}
alice = SimulatedDetector("alice", source=source, on_command=True)
bob = SimulatedDetector("bob", source=source, on_command=True)


def shift_phase(angle_rad):
    for detector in (alice, bob):
        detector.phase(OFFSET_RAD + angle_rad)


def run_trials(count):
    for detector in (alice, bob):
        detector.run_trials(count)


shifter = Parameter("shifter", unit="rad", set_cmd=shift_phase, initial_value=0.0)

# This part is the lock.
with Recorder(CoincidenceChannel("channel", alice, bob), "phase_lock.h5", paused=True) as recorder:
    block = FreshBlock("block", recorder, trials=TRIALS, run_trials=run_trials)
    readings = 0
    for _ in range(BLOCKS):
        block.get()
        error = block.phase()
        if math.isnan(error):
            print("This block leaves the phase open.", block.alarms())
            continue
        # A gain of 1, 1/2, 1/3, ... sets the shifter by the mean of all the readings so far.
        # To follow a phase that drifts, go on for ever and let the gain fall no further.
        readings += 1
        shifter(shifter() - error / readings)
        print(f"The phase read {error:+.3f} rad. The shifter is now at {shifter():+.3f} rad.")

print(f"It took {recorder.progress.stored} pairs.")
print(f"The simulator's true phase is now {alice.phase():+.3f} rad.")
