"""The blocks for GNU Radio Companion. See docs/gnuradio.md.

`relayd blocks` copies this folder to where Companion looks, as the package `relayd_blocks`. There it runs in
GNU Radio's Python, which may be older than ours and has no relayd. So imports within it are relative. It
knows nothing of schedules or leases: the bridge tells it each frame's slots.
"""
