"""Answers questions with a model: samples, forecasts, likelihood, surprise and causes."""
