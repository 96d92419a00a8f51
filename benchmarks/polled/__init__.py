"""Accuracy and time on polled metrics, beside PCMCI+ and DirectLiNGAM."""
