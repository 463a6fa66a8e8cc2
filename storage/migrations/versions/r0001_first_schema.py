"""The first schema: a row for each frame, and the five public views."""

from math import inf, ldexp

from alembic import op
from sqlalchemy import column, table

revision = "0001"
down_revision = None

_TABLES = """
CREATE TABLE nw_site (id {id}, name text NOT NULL, {unique_name});
CREATE TABLE nw_layout (id {id}, digest text NOT NULL UNIQUE);
CREATE TABLE nw_channel (
    layout_id integer NOT NULL REFERENCES nw_layout,
    slot integer NOT NULL,
    name text NOT NULL,
    unit text NOT NULL,
    PRIMARY KEY (layout_id, slot)
);
CREATE INDEX nw_channel_by_name ON nw_channel {by_name};
CREATE TABLE nw_frame (
    site_id integer NOT NULL,
    time {time} NOT NULL,
    layout_id integer NOT NULL,
    score double precision,
    verdict text NOT NULL,
    model_key {key},
    qualities {bytes},
    floats {bytes} NOT NULL,
    PRIMARY KEY (site_id, time)
) {partitioned};
CREATE TABLE nw_model (
    id {id},
    key {key} NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    fitted_at {time} NOT NULL,
    window_start {time} NOT NULL,
    window_end {time} NOT NULL,
    frames integer NOT NULL,
    rank integer NOT NULL,
    reason text NOT NULL
);
CREATE INDEX nw_model_by_site ON nw_model (site_id, id);
CREATE TABLE nw_payload (
    model_key {key} PRIMARY KEY REFERENCES nw_model (key),
    site_id integer NOT NULL REFERENCES nw_site,
    payload {bytes} NOT NULL
);
CREATE TABLE nw_alarm (
    id {id},
    key {key} NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    kind text NOT NULL,
    started_at {time} NOT NULL,
    ended_at {time},
    peak_score double precision,
    suspects text NOT NULL,
    suspect_names {json} NOT NULL,
    explanation text NOT NULL,
    model_key {key},
    acknowledged_at {time},
    acknowledged_by text,
    note text
);
CREATE INDEX nw_alarm_by_start ON nw_alarm (site_id, started_at, id);
CREATE INDEX nw_alarm_open ON nw_alarm (site_id, started_at, id) WHERE ended_at IS NULL;
CREATE INDEX nw_alarm_by_model ON nw_alarm (model_key);
CREATE TABLE nw_event (
    id {id},
    key {key} NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    time {time} NOT NULL,
    kind text NOT NULL,
    actor text NOT NULL,
    detail text NOT NULL
);
CREATE INDEX nw_event_by_time ON nw_event (site_id, time, id);
CREATE INDEX nw_event_by_kind ON nw_event (site_id, kind, time, id);
CREATE TABLE nw_power (
    head text PRIMARY KEY,
    hidden_bit bigint NOT NULL,
    scale double precision NOT NULL
) {clustered}
"""

# CROSS JOIN fixes SQLite's loop order, so that it seeks a range of time within each site
# whether or not the query names one, and with or without statistics.
_VIEWS = """
CREATE VIEW measurements AS
SELECT s.name AS site, f.time, c.name AS channel,
    CASE WHEN {quality} = 3 THEN NULL ELSE (
        SELECT (p.hidden_bit + {fraction}) * p.scale
        FROM (SELECT {digits} AS digits {once}) AS v
        CROSS JOIN nw_power AS p WHERE p.head = substr(v.digits, 1, 3)
    ) END AS value,
    c.unit,
    CASE {quality} WHEN 1 THEN 'uncertain' WHEN 2 THEN 'stale' WHEN 3 THEN 'bad'
        ELSE 'good' END AS quality
FROM nw_site AS s CROSS JOIN nw_frame AS f CROSS JOIN nw_channel AS c
WHERE f.site_id = s.id AND c.layout_id = f.layout_id;

CREATE VIEW verdicts AS
SELECT s.name AS site, f.time, f.score, f.verdict, m.id AS model_id
FROM nw_site AS s CROSS JOIN nw_frame AS f LEFT JOIN nw_model AS m ON m.key = f.model_key
WHERE f.site_id = s.id;

CREATE VIEW alarms AS
SELECT a.id, s.name AS site, a.kind, a.started_at, a.ended_at, a.peak_score, a.suspects,
    a.explanation, m.id AS model_id, a.acknowledged_at, a.acknowledged_by, a.note
FROM nw_alarm AS a JOIN nw_site AS s ON s.id = a.site_id
LEFT JOIN nw_model AS m ON m.key = a.model_key;

CREATE VIEW models AS
SELECT m.id, s.name AS site, m.fitted_at, m.window_start, m.window_end, m.frames, m.rank, m.reason
FROM nw_model AS m JOIN nw_site AS s ON s.id = m.site_id;

CREATE VIEW events AS
SELECT s.name AS site, e.time, e.kind, e.actor, e.detail
FROM nw_event AS e JOIN nw_site AS s ON s.id = e.site_id
"""

# SQLite has no cast from hexadecimal; a digit's place in this string is its value.
_FRACTION_BY_DIGIT = " + ".join(
    f"(instr('123456789ABCDEF', substr(v.digits, {place}, 1)) << {4 * (16 - place)})"
    for place in range(4, 17)
)

_SQLITE = {
    "id": "integer PRIMARY KEY",
    "key": "text",
    "time": "text",
    "bytes": "blob",
    "json": "text",
    "unique_name": "UNIQUE (name)",
    "by_name": "(layout_id, name, slot, unit)",
    "partitioned": "",
    "clustered": "WITHOUT ROWID",
    "quality": "unicode(substr(f.qualities, c.slot + 1, 1))",
    "digits": "hex(substr(f.floats, 8 * c.slot + 1, 8))",
    "once": "",
    "fraction": _FRACTION_BY_DIGIT,
}

_POSTGRESQL = {
    "id": "integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
    "key": "uuid",
    "time": "timestamptz",
    "bytes": "bytea",
    "json": "json",
    # Hash indexes, because a B-tree refuses a long name.
    "unique_name": "EXCLUDE USING hash (name WITH =)",
    "by_name": "USING hash (name)",
    "partitioned": "PARTITION BY RANGE (time)",
    "clustered": "",
    "quality": "get_byte(substr(f.qualities, c.slot + 1, 1), 0)",
    "digits": "upper(encode(substr(f.floats, 8 * c.slot + 1, 8), 'hex'))",
    "once": "OFFSET 0",  # or the planner would fetch the bytes again for each use
    "fraction": "CAST(CAST('x' || substr(v.digits, 4) AS bit(52)) AS bigint)",
}


def _power(head: int) -> dict[str, object]:
    """What a float64's first 12 bits mean: value = (hidden_bit + its other 52 bits) × scale.

    The sum is below 2**53 and the scale is a power of two, so nothing is ever rounded.
    """
    negative, exponent = divmod(head, 2048)
    scale = inf if exponent == 2047 else ldexp(1, max(exponent, 1) - 1075)
    return {
        "head": f"{head:03X}",
        "hidden_bit": 2**52 if exponent else 0,
        "scale": -scale if negative else scale,
    }


def upgrade() -> None:
    postgresql = op.get_bind().dialect.name == "postgresql"
    for statement in f"{_TABLES};{_VIEWS}".split(";"):
        op.execute(statement.format_map(_POSTGRESQL if postgresql else _SQLITE))
    if postgresql:
        # Floats hardly compress, and uncompressed they can be read a slice at a time.
        op.execute("ALTER TABLE nw_frame ALTER floats SET STORAGE EXTERNAL")
        # For queries that name no site: this planner does not try the primary key for each.
        op.execute("CREATE INDEX nw_frame_by_time ON nw_frame (time)")
    powers = table("nw_power", column("head"), column("hidden_bit"), column("scale"))
    op.get_bind().execute(powers.insert(), [_power(head) for head in range(2**12)])
