# Alerts for a night's run. Set the fidelity and the times to suit your link.
groups:
  - name: distimator
    rules:
      # The upper bound is used, so that the noise of a few trials wakes nobody. The maximum
      # skips NaN, so a link that swings between poor and void fires it too. Without `for`, one
      # poor scrape would fire it while the series is young.
      - alert: DistimatorLockLost
        expr: max_over_time(distimator_recent_fidelity_high[1m]) < 0.8
        for: 1m
        annotations:
          summary: 'The recent fidelity is at most {{ $value | printf "%.3f" }}.'

      # NaN is never below a threshold, so the rule above is silent if the fidelity stays void.
      # Only NaN differs from itself.
      - alert: DistimatorNoRecentFidelity
        expr: >-
          distimator_recent_fidelity_high != distimator_recent_fidelity_high
          and distimator_recorder_alive == 1
        for: 5m
        annotations:
          summary: The newest trials give no fidelity. The live page says why.

      # The page of `run --monitor` ends with its recorder, so a planned end fires this too.
      - alert: DistimatorNotRecording
        expr: distimator_recorder_alive == 0 or up{job="distimator"} == 0
        for: 1m
        annotations:
          summary: The recorder has ended or died, or its file or its page cannot be reached.

      # With `unless`, this also fires if no trial has ever come, when the time is NaN.
      - alert: DistimatorNoTrials
        expr: >-
          distimator_recorder_alive == 1
          unless time() - distimator_last_trial_timestamp_seconds < 120
        for: 3m
        annotations:
          summary: The recorder runs, but no trials come.

      # Most alarms stay raised for the rest of the run, and so does this alert.
      - alert: DistimatorAlarm
        expr: distimator_alarm == 1
        annotations:
          summary: 'The run has the alarm {{ $labels.code }}.'
