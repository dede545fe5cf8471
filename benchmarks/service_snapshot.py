"""A snapshot from 1 and from 10 million rows: python -m benchmarks.service_snapshot [TAGS] [DATABASE]...

The rows lie in the order of their time, as a historian writes them, with an index on (tag, time), and then
with a second one on time.
"""

import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from cimems.scada_adapter import SqlSource
from tests.support.databases import KINDS, site_of

SIZES, REPEATS = (10**6, 10**7), 5
START_MS, STEP_MS = 1_740_000_000_000, 10_000


def filled(site, tags: list[str], size: int) -> tuple[str, int]:
    names, steps = site.table(f"names{size}", tag=sa.String(40)), site.table(f"steps{size}", n=sa.BigInteger)
    table = site.table(f"rows{size}", tag=sa.String(40), ts=sa.BigInteger, val=sa.Double)
    count = -(-size // len(tags))
    site.insert(names, [(tag,) for tag in tags])
    site.insert(steps, [(n,) for n in range(count)])
    site.execute(
        f"INSERT INTO {table.name} SELECT tag, {START_MS} + {STEP_MS} * n, n "
        f"FROM {steps.name}, {names.name} ORDER BY n",
        f"CREATE INDEX {table.name}_latest ON {table.name} (tag, ts)",
        f"ANALYZE {'TABLE ' * (site.kind == 'mariadb')}{table.name}",
    )
    return table.name, count


def compare(site, tables: list[tuple[str, int]], tags: list[str], share: float) -> str:
    """At this share of the way through each history."""
    columns, seconds = {"time": "ts", "value": "val"}, [[] for _ in tables]
    sources = [SqlSource(site.url, table=name, columns=columns, timeout_s=300) for name, _ in tables]
    for _ in range(REPEATS + 1):
        for source, (_, count), taken in zip(sources, tables, seconds, strict=True):
            step, start = int(share * (count - 1)), time.perf_counter()
            snapshot = source.snapshot(tags, datetime.fromtimestamp((START_MS + STEP_MS * step) / 1000, UTC))
            taken.append(time.perf_counter() - start)
            assert set(snapshot.values) == {step}
    small, large = (statistics.median(taken[1:]) for taken in seconds)
    return f"{small:.2f} s and {large:.2f} s, ratio {large / small:.2f}"


def measure(kind: str, folder: Path, tag_count: int) -> None:
    tags = [f"station{number // 50}/point{number % 50}" for number in range(tag_count)]
    with site_of(kind, folder) as site:
        tables = [filled(site, tags, size) for size in SIZES]
        for indexes in ("(tag, time)", "also (time)"):
            if indexes.startswith("also"):
                site.execute(*(f"CREATE INDEX {name}_time ON {name} (ts)" for name, _ in tables))
            newest, middle = (compare(site, tables, tags, share) for share in (1.0, 0.5))
            print(f"{kind}, {tag_count:,} tags, {indexes}: newest {newest}; middle {middle}", flush=True)


if __name__ == "__main__":
    wanted = [int(word) for word in sys.argv[1:] if word.isdigit()] or [54_000]
    for name in [word for word in sys.argv[1:] if word in KINDS] or KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch), wanted[0])
