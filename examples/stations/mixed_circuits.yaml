# One node whose sequencer draws each trial's circuit, and says which by pulses on input 8.
instruments:
  alice:
    type: distimator.drivers.SwabianDetector
    init:
      channel_map:
        trigger: 1
        z: {zero: 2, one: 3, delay_ps: 20000, window_ps: 10000}
        x: {zero: 4, one: 5, delay_ps: 40000, window_ps: 10000}
        kept: {zero: 6, one: 7, delay_ps: 60000, window_ps: 10000}
        circuit:
          channel: 8
          pulses: [double-zx, direct-z, direct-x, direct-y, double-zx+z]
          window_ps: 100000
