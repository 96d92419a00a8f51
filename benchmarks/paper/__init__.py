"""The experiments of "Learning Continuous Time Bayesian Networks" (UAI 2003), section 6."""
