# A geometry for `relayd study --geometry FILE`. Each value shown is the default: the paper's setting.
area: [500, 500]                  # metres; users are scattered evenly over it
dest: [250, 500]
relay: [250, 300]
tx_power_dbm: 30
noise_dbm: -80
loss_at_1m_db: 0
exponent: 4
# self_interference_db: 0
bandwidth_hz: 22e6

user_counts: [6, 8, 10, 12, 14, 16, 18]

# Choosing a place for the relay.
users: 10                         # this many are scattered for each place, unless they are fixed:
# user_positions: [[40, 60], [420, 110], [300, 380]]
# relay_positions: [[250, 200], [150, 250]]   # default: nine places on a line across the area to dest
