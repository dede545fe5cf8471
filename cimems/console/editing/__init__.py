"""Changes to a copy of a network."""
