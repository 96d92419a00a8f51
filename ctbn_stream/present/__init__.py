"""A model for people to read: sentences, differences and drawings."""
