"""The daemon on an embedded broker, fed by a simulated web shop."""
