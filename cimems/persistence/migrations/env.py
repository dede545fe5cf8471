"""Alembic runs this on the connection that `upgrade` hands it."""

from alembic import context

_given = context.config.attributes
context.configure(connection=_given["connection"], version_table=f"{_given['prefix']}version")
with context.begin_transaction():
    context.run_migrations()
