"""SQLite, and the PostgreSQL and MariaDB servers that the environment names. All tables get unique names."""

import os
import uuid
from contextlib import contextmanager

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from cimems.persistence import Store

KINDS = ["sqlite", "postgresql", "mariadb"]
_DRIVERS = {"postgresql": "psycopg", "mariadb": "pymysql"}
TIME = sa.DateTime().with_variant(mysql.DATETIME(fsp=6), "mysql", "mariadb")


class Site:
    def __init__(self, kind, folder):
        self.kind, self.prefix = kind, f"t{uuid.uuid4().hex[:10]}_"
        self.url = self.store_url = os.environ.get(f"CIMEMS_TEST_{kind.upper()}")
        if kind == "sqlite":
            self.url, self.store_url = (f"sqlite:///{folder}/{name}.db" for name in ("scada", "results"))
        elif not self.url:
            pytest.skip(f"set CIMEMS_TEST_{kind.upper()} to the URL of a database for tests")
        self.engine, self.store_engine = (self._engine(url) for url in (self.url, self.store_url))
        self._schemas = []

    def table(self, name, *parts, index=None, exact_name=False, schema=None, **columns):
        """Creates it. `columns` gives types by name, after any `parts`."""
        name = name if exact_name else self.prefix + name
        made = (sa.Column(column, kind) for column, kind in columns.items())
        table = sa.Table(name, sa.MetaData(), *parts, *made, schema=schema)
        if index:
            sa.Index(f"i{uuid.uuid4().hex[:12]}", *(table.c[column] for column in index))
        table.create(self.engine)
        return table

    def insert(self, table, rows):
        """Rows are tuples for the table's last columns."""
        with self.engine.begin() as connection:
            names = table.c.keys()[-len(rows[0]) :]
            if self.kind != "postgresql" or len(rows) < 1000:
                connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in rows])
                return
            cursor = connection.connection.driver_connection.cursor()
            with cursor.copy(f"COPY {table.fullname} ({', '.join(names)}) FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def execute(self, *statements):
        with self.engine.begin() as connection:
            for statement in statements:
                result = connection.execute(sa.text(statement) if isinstance(statement, str) else statement)
            return result.all() if result.returns_rows else None

    def query_store(self, statement):
        with self.store_engine.begin() as connection:
            result = connection.execute(sa.text(statement.replace("cimems_", self.prefix)))
            return result.all() if result.returns_rows else None

    def schema(self):
        self._schemas.append(f"{self.prefix}{len(self._schemas)}")
        self.execute(f"CREATE SCHEMA {self._schemas[-1]}")
        return self._schemas[-1]

    def store(self, **options):
        return Store(self.store_url, prefix=self.prefix, **options)

    def drop_all(self):
        if self.kind != "sqlite":
            quote = self.engine.dialect.identifier_preparer.quote
            own = [name for name in sa.inspect(self.engine).get_table_names() if name.startswith(self.prefix)]
            with self.engine.begin() as connection:
                for name in own:
                    connection.exec_driver_sql(f"DROP TABLE {quote(name)}")
                for schema in self._schemas:
                    connection.exec_driver_sql(f"DROP SCHEMA {schema} CASCADE")

    def _engine(self, text):
        url = sa.make_url(text)
        if self.kind in _DRIVERS and "+" not in url.drivername:
            url = url.set(drivername=f"{url.drivername}+{_DRIVERS[self.kind]}")
        return sa.create_engine(url, poolclass=sa.NullPool)


@contextmanager
def site_of(kind, folder):
    site = Site(kind, folder)
    try:
        yield site
    finally:
        site.drop_all()
