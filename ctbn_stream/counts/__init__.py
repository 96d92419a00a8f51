"""T and M for candidate families, pane by pane."""
