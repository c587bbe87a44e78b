# The paper's site with users who do not always have data. Compare:
#   relayd demo --simulated --scenario traffic --mode hybrid --rates mock --max-slots 16
# with and without --follow-demand.
seconds: 8
fading: rician
k_factor_db: 15
doppler_hz: 0.3
users:
  camera: {at: [90, 120], offers_bps: 12e6}
  laptop: {at: [420, 170], offers_bps: 2e6, on_s: 0.5, off_s: 1.5}
  meter: {at: [310, 60], offers_bps: 20e3, packet_bytes: 100}
  weather: {at: [130, 380], offers_bps: 20e3, packet_bytes: 100}
  motion: {at: [360, 430], offers_bps: 300e3, packet_bytes: 500}
  alarm: {at: [230, 210], offers_bps: 0}
