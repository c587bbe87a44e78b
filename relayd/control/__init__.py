"""Every decision of the daemon, without sockets, disk or YAML: requests and the time go in."""
