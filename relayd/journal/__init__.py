"""The record of a run: writing it, and reading it back. See docs/journal.md."""
