"""Scans with a known truth."""
