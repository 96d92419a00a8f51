"""Learns edges among changes that are too close in time for their order to be trusted."""
