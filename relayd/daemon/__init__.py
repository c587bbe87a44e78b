"""The I/O around the controller: sockets, keys, the worker, metrics and systemd."""
