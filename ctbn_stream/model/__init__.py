"""The CTBN: its JSON form, sampling, amalgamation and forecasts."""
