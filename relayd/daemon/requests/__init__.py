"""The control socket: reading requests, catching up on a backlog, and answering."""
