"""Reading events from the files that people have."""
