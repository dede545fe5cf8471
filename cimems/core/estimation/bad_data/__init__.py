"""Finds, names and treats gross errors."""
