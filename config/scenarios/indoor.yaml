# A room of 12 m by 8 m, with unequal powers, self-interference, and things that go wrong.
seconds: 10
relay: [6, 4]
dest: [11.5, 6]
tx_power_dbm: -15
relay_power_dbm: -12
noise_dbm: -95
loss_at_1m_db: 40
exponent: 3
shadowing_db: 3
shadowing_m: 2
fading: rician
k_factor_db: 8
doppler_hz: 0.2
self_interference_db: 0
users:
  door: {at: [0.5, 1]}
  desk: {at: [4, 6.5], tx_power_dbm: -20}
  shelf: {at: [9, 1]}
  window: {at: [2, 7.5]}
  visitor: {at: [7, 7]}
events:
  - {at_s: 1.5, event: join, node: visitor}
  - {at_s: 3, until_s: 4.5, event: block, node: shelf, to: dest, loss_db: 25}
  - {at_s: 5.5, until_s: 6.5, event: fail, node: relay}
  - {at_s: 7.5, until_s: 8.5, event: lose, node: relay, share: 0.1}
  - {at_s: 9, event: leave, node: desk}
