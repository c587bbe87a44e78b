# relayd's configuration. Each value shown is the default, so any line can go.
# `relayd check --config FILE` validates it. A reload (SIGHUP) applies all but the
# endpoints, state_dir and the daemon's own key, which need a restart.

# --- Endpoints and access

control: tcp://127.0.0.1:5570     # reports and commands; tcp:// or ipc://
broadcast: tcp://127.0.0.1:5571   # schedules
# metrics: 127.0.0.1:9570         # Prometheus; off unless given
# keys_dir: keys                  # from `relayd keygen`; turns CURVE on for both sockets
allow_network_without_keys: false # without keys, only loopback may be bound unless this is true

# --- Radios

bandwidth_hz: 22e6
frame_us: 10000
lead_frames: 2                    # whole frames of notice before a schedule starts
hold_ms: 10000                    # a radio that hears no schedule for this long stops sending
lease_ms: null                    # with nodes on other hosts, 300: no fault can then make two send at once

# Levels for the links that are reported as gain_db or rssi_dbm.
tx_power_dbm: 0
noise_dbm: -100

# A node's own levels, and a user's weight.
# nodes:
#   relay: {tx_power_dbm: 10, noise_dbm: -95}
#   camera: {weight: 3}           # gets three times the others' rate

# --- Scheduling. `relayd set` can change these, and the weights, while the daemon runs.

mode: auto                        # af, df, auto (the better of those two), mixed or hybrid
solver: auto                      # auto, cpsat or paper
max_slots: null                   # a number lets weak users take several turns
relay_backoff_db: 0               # in mode hybrid, how far the relay may turn its power down
rates: shannon                    # or cqi, wifi, mock, or a CSV file with name,snr_db,bits_per_hz
margin_db: 0                      # taken off each turn's SNR before its rate is looked up
guard_us: 0                       # unused at the end of each slot
reserved_us: 0                    # unused at the end of each frame, for the radios' own sounding
change_db: 0.5                    # solve again when a link is this far from the gains last solved for
min_snr_db: -10                   # a user who cannot reach this is left out, and listed
forecast: false                   # schedule on what each link is expected to be, not on what it last was
target_loss: null                 # 0.05 moves each user's own margin until 5% of its packets fail
fairness_ms: null                 # 1000 is fair over a second, so users send while their channel is good
follow_demand: false              # give a user that reports its queue no more than it has to send
scheduler: maxmin                 # or direct, half_duplex, random, or a name from `schedulers`

# Schedulers of your own: a file beside this one, or a module. Only this file can name code.
# schedulers:
#   mine: proportional_fair.py:schedule

# --- Patience

stale_ms: 5000                    # an estimate's lifetime
time_limit_ms: 1000               # for each solve in the worker process

# --- Records

# state_dir: state                # default: systemd's state directory, else ~/.local/state/relayd
journal_mb: 2000                  # past this size the journal drops its oldest events
journal_commit_ms: 200            # what a power cut can cost; 10000 spares an SD card (docs/journal.md)
log_level: info                   # debug, info, warning or error
