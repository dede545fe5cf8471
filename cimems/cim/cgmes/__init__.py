"""Writes networks as CGMES."""
