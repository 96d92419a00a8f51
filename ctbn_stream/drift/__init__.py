"""Tests of the recent window against the reference, and the events that they raise."""
