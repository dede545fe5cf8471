"""A snapshot from 1 and from 10 million rows: python -m benchmarks.service_snapshot [TAGS] [DATABASE]...

The rows lie in the order of their time, as a historian writes them, with an index on (tag, time).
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

SIZES, REPEATS = (10**6, 10**7), 7
START_MS, STEP_MS = 1_740_000_000_000, 10_000


def filled(site, tags: list[str], size: int) -> tuple[SqlSource, int]:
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
    return SqlSource(site.url, table=table.name, columns={"time": "ts", "value": "val"}, timeout_s=300), count


def measure(kind: str, folder: Path, tag_count: int) -> None:
    tags = [f"station{number // 50}/point{number % 50}" for number in range(tag_count)]
    with site_of(kind, folder) as site:
        sources = [filled(site, tags, size) for size in SIZES]
        for label, share in (("newest", 1.0), ("middle", 0.5)):
            seconds = [[] for _ in sources]
            for _ in range(REPEATS + 1):
                for (source, count), taken in zip(sources, seconds, strict=True):
                    step = int(share * (count - 1))
                    start = time.perf_counter()
                    snapshot = source.snapshot(tags, datetime.fromtimestamp((START_MS + STEP_MS * step) / 1000, UTC))
                    taken.append(time.perf_counter() - start)
                    assert set(snapshot.values) == {step}
            small, large = (statistics.median(taken[1:]) for taken in seconds)
            print(f"{kind}, {tag_count:,} tags, {label}: {small:.3f} s and {large:.3f} s, ratio {large / small:.2f}")


if __name__ == "__main__":
    wanted = [int(word) for word in sys.argv[1:] if word.isdigit()] or [54_000]
    for name in [word for word in sys.argv[1:] if word in KINDS] or KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch), wanted[0])
