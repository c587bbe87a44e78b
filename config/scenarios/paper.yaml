# The paper's setting: a square of 500 m, with gains that fall with the fourth power of distance.
# The paper has no fading. A little is added here, so that there is something to follow.
relay: [250, 300]
dest: [250, 500]
tx_power_dbm: 30
noise_dbm: -80
exponent: 4
fading: rician
k_factor_db: 15
doppler_hz: 0.3
users:
  ue1: {at: [90, 120]}
  ue2: {at: [420, 170]}
  ue3: {at: [310, 60]}
  ue4: {at: [130, 380]}
  ue5: {at: [360, 430]}
  ue6: {at: [230, 210]}
