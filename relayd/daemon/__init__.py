"""The controller, which decides, and the thin layers of I/O around it. See docs/architecture.md."""
