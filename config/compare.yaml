# What each part of relayd is worth:  relayd compare config/compare.yaml --plot compare.png
# docs/compare.md explains each key.
scenario: everything              # a shipped scenario, a scenario's file, a trace, or a journal
# scenario_changes: {fading: rayleigh}
seconds: 6                        # measured in each trial, after
settle_s: 1                       # this long that is left out
repeats: 5                        # each with a channel of its own, which all arms share
seed: 11                          # that of the first repeat

settings:                         # common to all arms
  rates: mock                     # no baseline does better with Shannon's rates
  schedulers: {proportional_fair: proportional_fair.py:schedule}

arms:                             # the first is the reference
  the paper's scheme: {}
  no relay: {scheduler: direct}
  half duplex: {scheduler: half_duplex}
  random order: {scheduler: random}
  everything on: &everything {mode: hybrid, relay_backoff_db: 30, max_slots: 16, forecast: true}
  and fair over 1 s: {<<: *everything, fairness_ms: 1000}
  proportional fair: {scheduler: proportional_fair, mode: hybrid, forecast: true}
