"""How often `explain` names the right cause first, beside simple baselines."""
