# The paper's site, with what a real one adds: fading at walking pace, and a relay that hears itself.
# It goes with ../everything.yaml, which turns on every setting that helps here.
seconds: 10
fading: rician
k_factor_db: 6
doppler_hz: 2
self_interference_db: 10
users:
  ue1: {at: [90, 120]}
  ue2: {at: [420, 170]}
  ue3: {at: [310, 60]}
  ue4: {at: [130, 380]}
  ue5: {at: [360, 430]}
  ue6: {at: [230, 210]}
