"""From the address of a Prometheus to a running daemon, with no broker."""
