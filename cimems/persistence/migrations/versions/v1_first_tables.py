"""Models, runs, and the latest state."""

from typing import Any

import sqlalchemy as sa
from alembic import context, op
from sqlalchemy.dialects import mysql

revision = "1"
down_revision = None

_MYSQL = ("mysql", "mariadb")
_TYPES: dict[str, Any] = {
    "id": sa.BigInteger().with_variant(sa.Integer(), "sqlite"),
    "int": sa.Integer(),
    "float": sa.Double(),
    "flag": sa.Boolean(),
    "time": sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), *_MYSQL),
    "word": sa.String(16),
    "digest": sa.String(32),
    "name": sa.String(100),
    "path": sa.String(255),
    "text": sa.Text(),
    "document": sa.Text().with_variant(mysql.LONGTEXT(), *_MYSQL),
    "bytes": sa.LargeBinary().with_variant(mysql.LONGBLOB(), *_MYSQL),
}
_LATEST = ("job:name position:int", "run_id:id time:time")
# The key, the other required columns, and the optional ones.
_TABLES = {
    "jobs": ("name:name", "", "stored_at:time"),
    "models": ("id:id", "name:name version:int saved_at:time object_count:int digest:digest", ""),
    "model_parts": ("model_id:id part:int", "data:bytes", ""),
    "runs": (
        "id:id",
        "job:name time:time status:word mode:word figures:document results:text stored_at:time token:digest",
        "error:document model_id:id newest_sample:time seconds:float",
    ),
    "blocks": ("run_id:id name:path part:int", "data:bytes", ""),
    "shared": ("job:name digest:digest", "last_run_id:id", ""),
    "shared_parts": ("job:name digest:digest part:int", "data:bytes", ""),
    "latest_buses": (
        *_LATEST,
        "id:text name:text island:int energized:flag observable:flag "
        "nominal_kv:float v_kv:float v_pu:float angle_deg:float p_mw:float q_mvar:float",
    ),
    "latest_terminals": (*_LATEST, "id:text equipment:text bus:text p_mw:float q_mvar:float i_a:float"),
    "latest_measurements": (
        *_LATEST,
        "id:text kind:text status:text value:float sigma:float estimate:float normalized_residual:float",
    ),
}
_UNIQUE = {"models": ("version", ["name", "version"]), "runs": ("token", ["token"])}
_RUN_INDEXES = {"time": ["job", "time"], "stored": ["job", "stored_at"], "order": ["job", "id"]}


def upgrade() -> None:
    prefix = context.config.attributes["prefix"]
    options = {"engine": "InnoDB", "charset": "utf8mb4", "collate": "utf8mb4_bin"}
    mysql_options: dict[str, Any] = {f"{name}_{option}": value for name in _MYSQL for option, value in options.items()}
    for table, (key, required, optional) in _TABLES.items():
        parts: list[Any] = _columns(key, primary_key=True, autoincrement=key == "id:id")
        parts += _columns(required, nullable=False) + _columns(optional)
        if table in _UNIQUE:
            parts.append(sa.UniqueConstraint(*_UNIQUE[table][1], name=f"{prefix}{table}_{_UNIQUE[table][0]}"))
        # MariaDB commits each table by itself, so an earlier attempt may have left some.
        op.create_table(
            f"{prefix}{table}", *parts, if_not_exists=True, sqlite_autoincrement=key == "id:id", **mysql_options
        )
    present = {index["name"] for index in sa.inspect(op.get_bind()).get_indexes(f"{prefix}runs")}
    for name, columns in _RUN_INDEXES.items():
        if f"{prefix}runs_{name}" not in present:
            op.create_index(f"{prefix}runs_{name}", f"{prefix}runs", columns)


def _columns(listed: str, **options: Any) -> list[sa.Column]:
    return [sa.Column(name, _TYPES[kind], **options) for name, kind in (entry.split(":") for entry in listed.split())]
