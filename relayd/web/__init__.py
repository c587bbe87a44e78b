"""The testbed in a browser: one page, served live or written as a file for a recording."""
