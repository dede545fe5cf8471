"""Samples that carry a key, with the names of the tags in a table of their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from cimems.scada_adapter.sql.latest import Row, tag_text
from cimems.scada_adapter.sql.layout import Layout
from cimems.scada_adapter.sql.relations import Relation


class TagTable:
    def __init__(self, relation: Relation, key: str, name: str, *, ignore_case: bool = False) -> None:
        columns = relation.source.c
        self._pairs = sa.select(columns[relation.column(key, "key")], columns[relation.column(name, "name")])
        self._fold = str.lower if ignore_case else str

    def names(self, connection: sa.Connection) -> list[str]:
        return list(dict.fromkeys(tag_text(name) for _, name in connection.execute(self._pairs) if name is not None))

    def tags_by_key(self, connection: sa.Connection, tags: Sequence[str]) -> dict[str, str]:
        """Read anew each time, since a tag that is created again gets a further key."""
        wanted = {self._fold(tag): tag for tag in tags}
        pairs = ((key, wanted.get(self._fold(tag_text(name)))) for key, name in connection.execute(self._pairs))
        return {tag_text(key): tag for key, tag in pairs if tag is not None}


class KeyedTable(Layout):
    def __init__(self, samples: Layout, tag_table: TagTable) -> None:
        self._samples, self._tag_table = samples, tag_table
        for name in ("has_history", "has_times", "has_quality", "holds_utc", "missing_index"):
            setattr(self, name, getattr(samples, name))

    def tags(self, connection: sa.Connection) -> list[str]:
        return self._tag_table.names(connection)

    def time_samples(self, connection: sa.Connection) -> list[Any]:
        return self._samples.time_samples(connection)

    def last_rows(self, connection: sa.Connection, tags: Sequence[str], until: Any) -> list[Row]:
        keys = self._tag_table.tags_by_key(connection, tags)
        return named(self._samples.last_rows(connection, list(keys), until), keys)

    def all_rows(
        self, connection: sa.Connection, tags: Sequence[str], span: tuple[Any, Any] | None = None
    ) -> Iterator[list[Row]]:
        keys = self._tag_table.tags_by_key(connection, tags)
        return (named(part, keys) for part in self._samples.all_rows(connection, list(keys), span))


def named(rows: list[Row], tags_by_key: dict[str, str]) -> list[Row]:
    return [(tag, *rest) for key, *rest in rows if (tag := tags_by_key.get(tag_text(key))) is not None]
