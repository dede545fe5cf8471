import random
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from cimems.cim import OptionError
from cimems.scada_adapter import DatabaseError, Snapshot, SqlSource
from cimems.scada_adapter.sql import relations, sample_table
from tests.support.databases import TIME

T0 = datetime(2025, 3, 1, 12)
COLUMNS = {"tag": "tag", "time": "ts", "value": "val"}


def at(seconds):
    return T0 + timedelta(seconds=seconds)


def history(site, rows, index=("tag", "ts"), tag=None, **more):
    table = site.table("h", tag=tag or sa.String(60), ts=TIME, val=sa.Double, **more, index=index)
    site.insert(table, rows)
    return table


def values(source, tags, seconds):
    return list(source.snapshot(tags, at(seconds)).values)


@pytest.mark.parametrize(
    "form", ["indexed", "also indexed by time", "unindexed", "query", "query with time", "text that does not sort"]
)
def test_a_snapshot_is_each_tags_last_row(site, form, monkeypatch):
    monkeypatch.setattr(relations, "_PART_SAMPLES", 17)
    chance = random.Random(1)
    rows = [(f"t{chance.randrange(8)}", at(second), chance.random()) for second in chance.sample(range(500), 80)]
    table = history(site, rows, index=("tag", "ts") if form.startswith(("indexed", "also")) else None)
    if form.startswith("also"):
        monkeypatch.setattr(sample_table, "_LEAST_TAGS_FOR_NEWEST", 1)
        monkeypatch.setattr(sample_table, "_PROBES_AFTER_A_MISS", 0)
        monkeypatch.setattr(sample_table, "_MOST_BOUND_TAGS", 1)
        sa.Index(f"{table.name}_time", table.c.ts).create(site.engine)
    settings = {"table": table.name}
    if form.startswith("query"):
        settings = {"query": f"SELECT * FROM {table.name} " + ("WHERE ts <= :time" if "time" in form else "-- 100%\n;")}
    if form.startswith("text"):
        table = site.table("text", tag=sa.String(9), ts=sa.String(30), val=sa.Double)
        site.insert(table, [(tag, f"{time:%S:%M:%H %d/%m/%Y}", value) for tag, time, value in rows])
        settings = {"table": table.name, "time_format": "%S:%M:%H %d/%m/%Y"}
    source, tags = SqlSource(site.url, columns=COLUMNS, **settings), ["t5", "absent", "t0", "t1", "t7"]
    times = [at(-1), *sorted(time for _, time, _ in rows)[::16], at(10**6)]
    for time, snapshot in zip(times, source.snapshots(tags, times), strict=True):
        last = [max([row for row in rows if row[0] == tag and row[1] <= time], default=[None] * 3) for tag in tags]
        assert list(snapshot.values) == [row[2] for row in last]
        assert snapshot.times.tolist() == [row[1] for row in last]
        assert list(Snapshot.from_rows(tags, time, rows).values) == [row[2] for row in last]
    assert source.tags() == [f"t{number}" for number in range(8)]


def test_an_empty_table_gives_nothing_until_it_has_rows(site):
    table = site.table("h", tag=sa.String(9), ts=sa.BigInteger, val=sa.Double, index=("tag", "ts"))
    source = SqlSource(site.url, table=table.name, columns=COLUMNS)
    assert (values(source, ["a"], 0), source.tags()) == ([None], [])
    site.insert(table, [("a", int(T0.replace(tzinfo=UTC).timestamp()), 1.5)])
    assert values(source, ["a"], 0) == [1.5]


@pytest.mark.parametrize(("kind", "tags"), [(sa.Integer, [7, 70]), (sa.CHAR(10), ["7", "70"])])
def test_tags_may_be_numbers_or_padded(site, kind, tags):
    table = history(site, [(tags[0], at(0), 1.0), (tags[1], at(0), 2.0)], tag=kind)
    source = SqlSource(site.url, table=table.name, columns=COLUMNS)
    assert values(source, ["70", "x", "7", "9" * 30], 0) == [2.0, None, 1.0, None]


def test_tags_may_be_uuids_or_an_enumeration(postgresql):
    schema, mrid = postgresql.schema(), "0471bd25-c766-11e1-8775-005056c00008"
    postgresql.execute(f"CREATE TYPE {schema}.names AS ENUM ('{mrid}')")
    for name, kind in (("a", "uuid"), ("b", f"{schema}.names")):
        postgresql.execute(
            f"CREATE TABLE {schema}.{name} (tag {kind}, ts timestamp, val real, PRIMARY KEY (tag, ts))",
            f"INSERT INTO {schema}.{name} VALUES ('{mrid}', '2025-01-01', 1.5)",
        )
        source = SqlSource(postgresql.url, table=name, schema=schema, columns=COLUMNS)
        assert (values(source, ["x", mrid], 0), source.tags()) == ([None, 1.5], [mrid])


def test_rows_of_one_time_go_by_their_sequence_or_are_not_used(site):
    table = site.table("h", tag=sa.String(9), ts=TIME, val=sa.Double, n=sa.Integer, index=("tag", "ts"))
    site.insert(table, [("a", at(0), 1.0, 2), ("a", at(0), 0.0, 1), ("b", at(0), 5.0, 3), ("b", at(0), 5.0, 4)])
    assert values(SqlSource(site.url, table=table.name, columns=COLUMNS | {"sequence": "n"}), ["a", "b"], 0) == [1, 5]
    unordered = SqlSource(site.url, query=f"SELECT * FROM {table.name}", columns=COLUMNS).snapshot(["a", "b"], at(0))
    assert list(unordered.values) == [None, 5]
    assert [(note.code, note.ids) for note in unordered.diagnostics] == [("ambiguous-time", ("a",))]


def test_the_newest_rows_never_end_between_two_of_one_time(sqlite, monkeypatch):
    monkeypatch.setattr(sample_table, "_LEAST_TAGS_FOR_NEWEST", 1)
    table = history(sqlite, [("a", at(0), float(value)) for value in range(6)] + [("b", at(1), 9.0)], index=("ts",))
    source = SqlSource(sqlite.url, table=table.name, columns=COLUMNS | {"sequence": "minus"})
    sqlite.execute(f"ALTER TABLE {table.name} ADD minus REAL", f"UPDATE {table.name} SET minus = -val")
    assert values(source, ["a", "b"], 1) == [0, 9]


def test_a_serial_key_is_the_sequence(site):
    key = sa.Column("id", sa.Integer, primary_key=True)
    table = site.table("h", key, tag=sa.String(9), ts=TIME, val=sa.Double, index=("tag", "ts"))
    site.insert(table, [("a", at(0), 1.0), ("a", at(0), 3.0), ("a", at(0), 2.0)])
    assert values(SqlSource(site.url, table=table.name, columns=COLUMNS), ["a"], 0) == [2]


def test_a_table_of_current_values_is_read_whatever_its_times(site):
    table = site.table("now", sa.Column("tag", sa.String(9), primary_key=True), ts=TIME, val=sa.Double, q=sa.Integer)
    site.insert(table, [("a", at(5), 1.0, 192), ("b", at(-5), 2.0, 0)])
    for columns in (COLUMNS, {"tag": "TAG", "value": "Val"}):
        source = SqlSource(site.url, table=table.name, columns=columns | {"quality": "q"}, quality="OPC DA")
        snapshot = source.snapshot(["a", "b"], at(0))
        assert (list(snapshot.values), list(snapshot.qualities), source.has_history()) == ([1, 2], [192, 0], False)


def test_a_column_for_each_tag(site):
    columns = {"ts": TIME, "Line 1 MW": sa.Double, "Line 1 MW_q": sa.Integer, "b": sa.Integer, "b_q": sa.Integer}
    table = site.table("wide", **columns, never=sa.Double, never_q=sa.Integer)
    site.insert(table, [(at(0), 1.0, 192, 1, 192, None, None), (at(10), 2.0, 0, None, None, None, None)])
    source = SqlSource(site.url, table=table.name, layout="wide", columns={"time": "ts", "quality": "{tag}_q"})
    snapshot = source.snapshot(["Line 1 MW", "b", "never", "absent"], at(20))
    assert list(snapshot.values) == [2, 1, None, None]
    assert list(snapshot.qualities[:2]) == [0, 192]
    assert snapshot.times[:2].tolist() == [at(10), at(0)]
    assert values(source, ["Line 1 MW"], 9) == [1]
    assert source.tags() == ["Line 1 MW", "b", "never"]


def test_odd_names_and_tags_stay_text(site):
    odd = 'x\'; DROP TABLE y; -- "é" 100% :p \\'
    table = site.table(
        'odd "t"; --', **{"order": sa.String(60), "my time": TIME, "val; %": sa.Double}, index=("order", "my time")
    )
    site.insert(table, [(odd, at(0), 4.0), ("x", at(0), 5.0)])
    for indexed in (True, False):
        columns = {"tag": "order", "time": "my time", "value": "val; %"}
        assert values(SqlSource(site.url, table=table.name, columns=columns, indexed=indexed), [odd], 0) == [4]


def test_the_source_is_never_written_to(site):
    table = history(site, [("a", at(0), 1.0)])
    source = SqlSource(site.url, query=f"DELETE FROM {table.name} WHERE ts <= :time RETURNING *", columns=COLUMNS)
    with pytest.raises(DatabaseError, match=r"(?i)read.?only"):
        source.snapshot(["a"], at(0))
    assert len(site.execute(sa.select(table))) == 1


def test_wrong_names_are_answered_with_the_right_ones(site):
    table = history(site, [("a", at(0), 1.0)])
    with pytest.raises(DatabaseError, match="no table 'reedings'"):
        SqlSource(site.url, table="reedings").tags()
    with pytest.raises(DatabaseError, match=r"no column 'value' for the value\. It has tag, ts, val"):
        SqlSource(site.url, table=table.name, columns={"time": "ts"}).tags()
    with pytest.raises(DatabaseError) as caught:
        SqlSource(site.url, query=f"SELECT nothing_there FROM {table.name}").tags()
    assert caught.value.code == "bad-query"


def test_a_missing_file_is_not_created(tmp_path):
    with pytest.raises(DatabaseError, match="no such file"):
        SqlSource("sqlite:///absent.db", table="t", folder=tmp_path).tags()
    assert not list(tmp_path.iterdir())


def test_a_missing_index_is_named_once(sqlite, caplog):
    source = SqlSource(sqlite.url, table=history(sqlite, [("a", at(0), 1.0)], index=None).name, columns=COLUMNS)
    assert values(source, ["a"], 0) == values(source, ["a"], 1)
    assert caplog.text.count("(tag, ts)") == 1


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"table": "a", "query": "b"},
        {"preset": "pi"},
        {"table": "a", "timezone": "Mars"},
        {"table": "a", "tabel": 1},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(OptionError):
        SqlSource("sqlite:///x.db", **settings)
