"""Contingency analysis."""
