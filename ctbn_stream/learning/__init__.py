"""From counts to a model: scores, search and rates."""
