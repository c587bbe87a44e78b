"""The bridge to GNU Radio's ZeroMQ message blocks. It does not import GNU Radio. See docs/gnuradio.md."""
