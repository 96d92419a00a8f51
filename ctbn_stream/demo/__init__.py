"""A simulated web shop that feeds the daemon, in its own process or through a broker."""
