"""Questions that a model answers: samples, forecasts, likelihood and surprise."""
