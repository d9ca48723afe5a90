# One node that runs a circuit of the lab's own, with three measurements and four heralds.
# In place of the definitions, `define` may name a file of them.
instruments:
  alice:
    type: distimator.drivers.SwabianDetector
    init:
      define:
        four-pair:
          pairs: 4
          alice: |
            CX 0 1 2 1 2 3
            M 1
            MX 2
            M 3
      channel_map:
        trigger: 1
        circuit: four-pair
        z: {zero: 2, one: 3, delay_ps: 20000, window_ps: 10000}
        x: {zero: 2, one: 3, delay_ps: 40000, window_ps: 10000}
        m2: {zero: 2, one: 3, delay_ps: 60000, window_ps: 10000}
        heralds:
          - {psi+: 4, psi-: 5, delay_ps: -4000000, window_ps: 10000}
          - {psi+: 4, psi-: 5, delay_ps: -3000000, window_ps: 10000}
          - {psi+: 4, psi-: 5, delay_ps: -2000000, window_ps: 10000}
          - {psi+: 4, psi-: 5, delay_ps: -1000000, window_ps: 10000}
