"""The scoreboard: how right the product is with default settings, beside baselines and peers."""
