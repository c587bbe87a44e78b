# Every setting that helps the mock radios under fading and self-interference. Compare:
#   relayd demo --simulated --scenario everything --config config/everything.yaml
#   relayd demo --simulated --scenario everything --frame-us 10000 --lead-frames 2
# On a small machine the mock cannot work out these frames in real time, hence --simulated.
mode: hybrid
relay_backoff_db: 30
rates: mock
max_slots: 16
forecast: true
frame_us: 10000
lead_frames: 2
