"""Reads snapshots from any vendor's tables. SQL narrows the rows down, and `latest_rows` picks among them."""
