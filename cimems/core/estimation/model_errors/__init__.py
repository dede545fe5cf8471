"""Finds wrong switch positions, taps and impedances."""
