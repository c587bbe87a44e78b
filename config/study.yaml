# A site for `relayd study --geometry FILE`. Each value shown is the default: the paper's setting.
area: [500, 500]                  # metres; users are scattered evenly over it
dest: [250, 500]
relay: [250, 300]

# A link's SNR in dB is tx_power_dbm - noise_dbm - loss_at_1m_db - 10 * exponent * log10(metres).
tx_power_dbm: 30
noise_dbm: -80
loss_at_1m_db: 0
exponent: 4
# self_interference_db: 0         # what the relay still hears of itself, over its noise; default: nothing
bandwidth_hz: 22e6

user_counts: [6, 8, 10, 12, 14, 16, 18]       # for the experiment `users`

# For the experiments `relay` and `interference`.
users: 10                         # this many are scattered, unless they are fixed:
# user_positions: [[40, 60], [420, 110], [300, 380]]
# relay_positions: [[250, 200], [150, 250]]   # default: nine places on a line across the area to dest
