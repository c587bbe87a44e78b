# A yard. One user walks from beside the destination, past the relay, to the far fence.
seconds: 25
relay: [10, 16]
dest: [10, 28]
tx_power_dbm: -14
noise_dbm: -100
loss_at_1m_db: 32
exponent: 3.5
carrier_hz: 915e6
shadowing_db: 2
shadowing_m: 8
fading: rician
k_factor_db: 24
users:
  walker: {at: [13, 26], path: [[14, 14], [4, -4]], speed_mps: 1.4}
  bench: {at: [2, 20]}
  gate: {at: [19, 8]}
  shed: {at: [18, 24]}
