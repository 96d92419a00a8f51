"""Incidents with known causes, for the scoreboard to ask `explain` about."""
