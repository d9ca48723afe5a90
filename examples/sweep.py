"""Scans the source's phase with dond, with a fresh block of trials at each point.

A tenth of the trials measure a pair directly. Double selection alone cannot tell a phase of 180°
from 0°, and would find two peaks. The script writes sweep.db, sweep.h5 and sweep.png here.
"""

import math

from qcodes.dataset import LinSweep, dond, initialise_or_create_database_at, new_experiment
from qcodes.parameters import Parameter

from distimator.acquisition import FreshBlock, Recorder, plot_sweep
from distimator.drivers import CoincidenceChannel
from distimator.sim_backend import SimulatedDetector

source = {"circuits": "double-zx:9,direct:1", "seed": 1}
alice = SimulatedDetector("alice", source=source, rate=100_000)
bob = SimulatedDetector("bob", source=source, rate=100_000)
channel = CoincidenceChannel("channel", alice, bob)


def set_phase(degrees):
    """Stands in for a real knob."""
    for detector in (alice, bob):
        detector.phase(math.radians(degrees))


phase = Parameter("phase", label="Phase", unit="°", set_cmd=set_phase)
initialise_or_create_database_at("sweep.db")
new_experiment("phase scan", "simulated link")

# Each interval may fail with the chance delta, so a small one lets all of them hold together.
with Recorder(channel, "sweep.h5", paused=True, delta=1e-4) as recorder:
    block = FreshBlock("block", recorder, trials=10_000)
    measured = (block, block.details, block.status, block.alarms)
    dataset, _, _ = dond(LinSweep(phase, -135, 180, 8), *measured, do_plot=False)
    block.link(dataset)

table = dataset.to_pandas_dataframe()
print(table[["block_fidelity", "block_fidelity_low", "block_fidelity_high", "block_status"]])
print(f"The fidelity peaks at {table.block_fidelity.idxmax():.0f}°.")
plot_sweep(dataset).figure.savefig("sweep.png")
