"""Ignition's tag historian, whose samples are spread over a table for each month."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from cimems.cim.diagnostics import name_a_few
from cimems.scada_adapter.errors import DatabaseError
from cimems.scada_adapter.sql.keyed import TagTable, named
from cimems.scada_adapter.sql.latest import Row
from cimems.scada_adapter.sql.layout import Layout
from cimems.scada_adapter.sql.relations import Relation, find_table
from cimems.scada_adapter.sql.sample_table import SampleTable

COLUMNS: dict[str, Any] = {
    "tag": "tagid",
    "time": "t_stamp",
    "value": ["floatvalue", "intvalue"],
    "quality": "dataintegrity",
}


class IgnitionPartitions(Layout):
    has_quality = True

    def __init__(self, tags: Relation, partitions: Relation, dialect: str, label: str, driver: int | None) -> None:
        self._tags, self._partitions, self._dialect, self._label = tags, partitions, dialect, label
        self._tag_table = TagTable(tags, "id", "tagpath", ignore_case=True)
        self._driver = driver
        self._tables: dict[str, SampleTable] = {}

    def tags(self, connection: sa.Connection) -> list[str]:
        return list(dict.fromkeys(self._live_paths(connection)))

    def time_samples(self, connection: sa.Connection) -> list[Any]:
        return [partition["start_time"] for partition in self._listed(connection)]

    def last_rows(self, connection: sa.Connection, tags: Sequence[str], until: Any) -> list[Row]:
        keys = self._tag_table.tags_by_key(connection, tags)
        partitions = [partition for partition in self._listed(connection) if partition["start_time"] <= until]
        if len({partition.get("drvid") for partition in partitions}) > 1:
            self._refuse_shared_paths(connection, tags)
        rows: list[Row] = []
        newest: dict[str, int] = {}
        for partition in partitions:
            pending = [key for key, tag in keys.items() if newest.get(tag, -1) < (partition["end_time"] or until + 1)]
            if pending:
                found = named(self._table(connection, partition["pname"]).last_rows(connection, pending, until), keys)
                rows += [(*row[:4], None) for row in found]  # the row numbers of two tables do not compare
                for tag, time, *_ in found:
                    newest[tag] = max(time, newest.get(tag, -1))
        return rows

    def all_rows(
        self, connection: sa.Connection, tags: Sequence[str], span: tuple[Any, Any] | None = None
    ) -> Iterator[list[Row]]:
        keys = self._tag_table.tags_by_key(connection, tags)
        for partition in self._listed(connection):
            for part in self._table(connection, partition["pname"]).all_rows(connection, list(keys), span):
                yield named(part, keys)

    def _listed(self, connection: sa.Connection) -> list[dict[str, Any]]:
        """Newest first. Those with a block size hold summaries, not samples."""
        for name in ("pname", "start_time", "end_time"):
            self._partitions.column(name, "partitions")
        rows = connection.execute(sa.select(self._partitions.source)).mappings()
        found = [{name.lower(): cell for name, cell in row.items()} for row in rows]
        found = [row for row in found if not row.get("blocksize") and self._driver in (None, row.get("drvid"))]
        return sorted(found, key=lambda row: row["start_time"], reverse=True)

    def _table(self, connection: sa.Connection, name: str) -> SampleTable:
        if name not in self._tables:
            relation = find_table(connection, name, self._partitions.source.schema, self._label)
            self._tables[name] = SampleTable(relation, COLUMNS, self._dialect, is_current=False)
        return self._tables[name]

    def _live_paths(self, connection: sa.Connection) -> list[str]:
        path, retired = (self._tags.source.c[self._tags.column(name, "tags")] for name in ("tagpath", "retired"))
        return list(connection.scalars(sa.select(path).where(retired.is_(None), path.is_not(None))))

    def _refuse_shared_paths(self, connection: sa.Connection, tags: Sequence[str]) -> None:
        counts = Counter(path.lower() for path in self._live_paths(connection))
        if shared := [tag for tag in tags if counts[tag.lower()] > 1]:
            raise DatabaseError(
                f"{self._label}: several gateways or providers store {name_a_few(shared)}. "
                "Set `driver` to the id, in sqlth_drv, of the one that is meant.",
                "ambiguous-tag",
                shared,
            )
