# One NV or ion node: both qubits are read in turn by counting photons on one detector.
# The heralds of the three pairs come before the trigger.
instruments:
  bob:
    type: distimator.drivers.SwabianDetector
    init:
      channel_map:
        trigger: 1
        z: {channel: 2, threshold: 2, bright: 0, delay_ps: 0, window_ps: 10000000}
        x: {channel: 2, threshold: 2, bright: 0, delay_ps: 20000000, window_ps: 10000000}
        heralds:
          - {psi+: 3, psi-: 4, delay_ps: -3000000, window_ps: 25000}
          - {psi+: 3, psi-: 4, delay_ps: -2000000, window_ps: 25000}
          - {psi+: 3, psi-: 4, delay_ps: -1000000, window_ps: 25000}
        herald_times: true  # stores when in its window each herald came
