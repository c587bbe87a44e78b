"""Readers for the files that people write, as they really save them. See docs/files.md."""
