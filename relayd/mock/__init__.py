"""A software radio on complex baseband samples, with the noise power at each receiver 1. See docs/mock.md."""
