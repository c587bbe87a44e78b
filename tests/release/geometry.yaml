# Every key of the release. The signals are so weak that the paper's solver is quick.
area: [400, 400]
dest: [200, 400]
relay: [200, 250]
tx_power_dbm: 20
noise_dbm: -90
loss_at_1m_db: 10
exponent: 6
self_interference_db: -10
bandwidth_hz: 1e6
user_counts: [2]
users: 2
user_positions: [[0, 0], [1, 1]]
relay_positions: [[0, 400]]
