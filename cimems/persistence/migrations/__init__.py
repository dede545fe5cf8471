"""Alembic migrations. A released one never changes, and each can run again after it was cut short."""
