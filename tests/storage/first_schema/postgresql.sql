-- Schema revision 0001, with a few rows. Frozen: never edit it to suit a later revision.
CREATE TABLE nw_site (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL, EXCLUDE USING hash (name WITH =));
CREATE TABLE nw_layout (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, digest text NOT NULL UNIQUE);
CREATE TABLE nw_channel (
    layout_id integer NOT NULL REFERENCES nw_layout,
    slot integer NOT NULL,
    name text NOT NULL,
    unit text NOT NULL,
    PRIMARY KEY (layout_id, slot)
);
CREATE INDEX nw_channel_by_name ON nw_channel USING hash (name);
CREATE TABLE nw_frame (
    site_id integer NOT NULL,
    time timestamptz NOT NULL,
    layout_id integer NOT NULL,
    score double precision,
    verdict text NOT NULL,
    model_key uuid,
    qualities bytea,
    floats bytea NOT NULL,
    PRIMARY KEY (site_id, time)
) PARTITION BY RANGE (time);
CREATE TABLE nw_model (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key uuid NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    fitted_at timestamptz NOT NULL,
    window_start timestamptz NOT NULL,
    window_end timestamptz NOT NULL,
    frames integer NOT NULL,
    rank integer NOT NULL,
    reason text NOT NULL
);
CREATE INDEX nw_model_by_site ON nw_model (site_id, id);
CREATE TABLE nw_payload (
    model_key uuid PRIMARY KEY REFERENCES nw_model (key),
    site_id integer NOT NULL REFERENCES nw_site,
    payload bytea NOT NULL
);
CREATE TABLE nw_alarm (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key uuid NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    kind text NOT NULL,
    started_at timestamptz NOT NULL,
    ended_at timestamptz,
    peak_score double precision,
    suspects text NOT NULL,
    suspect_names json NOT NULL,
    explanation text NOT NULL,
    model_key uuid,
    acknowledged_at timestamptz,
    acknowledged_by text,
    note text
);
CREATE INDEX nw_alarm_by_start ON nw_alarm (site_id, started_at, id);
CREATE INDEX nw_alarm_open ON nw_alarm (site_id, started_at, id) WHERE ended_at IS NULL;
CREATE INDEX nw_alarm_by_model ON nw_alarm (model_key);
CREATE TABLE nw_event (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key uuid NOT NULL UNIQUE,
    site_id integer NOT NULL REFERENCES nw_site,
    time timestamptz NOT NULL,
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
);

CREATE VIEW measurements AS
SELECT s.name AS site, f.time, c.name AS channel,
    CASE WHEN get_byte(substr(f.qualities, c.slot + 1, 1), 0) = 3 THEN NULL ELSE (
        SELECT (p.hidden_bit + CAST(CAST('x' || substr(v.digits, 4) AS bit(52)) AS bigint)) * p.scale
        FROM (SELECT upper(encode(substr(f.floats, 8 * c.slot + 1, 8), 'hex')) AS digits OFFSET 0) AS v
        CROSS JOIN nw_power AS p WHERE p.head = substr(v.digits, 1, 3)
    ) END AS value,
    c.unit,
    CASE get_byte(substr(f.qualities, c.slot + 1, 1), 0) WHEN 1 THEN 'uncertain' WHEN 2 THEN 'stale' WHEN 3 THEN 'bad'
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
FROM nw_event AS e JOIN nw_site AS s ON s.id = e.site_id;

ALTER TABLE nw_frame ALTER floats SET STORAGE EXTERNAL;
CREATE INDEX nw_frame_by_time ON nw_frame (time);
CREATE TABLE nw_frame_20260105 PARTITION OF nw_frame
    FOR VALUES FROM ('2026-01-05 00:00Z') TO ('2026-01-06 00:00Z');

CREATE TABLE nw_version (version_num varchar(32) PRIMARY KEY);
INSERT INTO nw_version VALUES ('0001');
-- Of the 4,096 powers, only the one for values from 1 to 2.
INSERT INTO nw_power VALUES ('3FF', 4503599627370496, 1.0 / CAST(4503599627370496 AS double precision));
INSERT INTO nw_site (name) VALUES ('north');
INSERT INTO nw_layout (digest) VALUES ('first');
INSERT INTO nw_channel VALUES (1, 0, 'a', 'MW');
INSERT INTO nw_frame VALUES (1, '2026-01-05T10:00:00.000000Z', 1, 0.5, 'ok',
    '00000000000000000000000000000001', NULL, '\x3FF8000000000000');
INSERT INTO nw_model (key, site_id, fitted_at, window_start, window_end, frames, rank, reason)
VALUES ('00000000000000000000000000000001', 1, '2026-01-05T10:00:00.000000Z',
    '2026-01-05T10:00:00.000000Z', '2026-01-05T10:00:00.000000Z', 600, 13, 'first');
INSERT INTO nw_payload VALUES ('00000000000000000000000000000001', 1, '\x00FF');
INSERT INTO nw_alarm (key, site_id, kind, started_at, suspects, suspect_names, explanation)
VALUES ('00000000000000000000000000000002', 1, 'suspicious', '2026-01-05T10:00:00.000000Z',
    'a', '["a"]', 'why');
INSERT INTO nw_event (key, site_id, time, kind, actor, detail)
VALUES ('00000000000000000000000000000003', 1, '2026-01-05T10:00:00.000000Z', 'start', 'nullwatch', '');
