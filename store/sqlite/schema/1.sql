-- Times are nanoseconds since the Unix epoch. A list is its items between bars: |a|b|.

CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE sources (
    id TEXT PRIMARY KEY, name TEXT, kind TEXT, state TEXT, error TEXT, progress REAL,
    added INTEGER, version INTEGER, traces INTEGER, exchanges INTEGER, quality TEXT, loops TEXT
);

CREATE TABLE nodes (
    source TEXT, id TEXT, version INTEGER, label TEXT, name TEXT, type TEXT, address TEXT, aliases TEXT, info TEXT,
    PRIMARY KEY (source, id)
);

CREATE TABLE traces (
    start INTEGER, id TEXT, source TEXT, batch INTEGER, chunk INTEGER,
    status INTEGER, legs INTEGER, looped INTEGER, duration_ms REAL,
    cause TEXT, originator TEXT, findings TEXT, incidents TEXT, service TEXT, subscriber TEXT, fingerprint TEXT,
    nodes TEXT, method TEXT, path TEXT, operation TEXT, target TEXT, mode TEXT, route TEXT, links TEXT,
    PRIMARY KEY (start, id, source)
) WITHOUT ROWID;
CREATE INDEX traces_by_id ON traces (id);

CREATE TABLE legs (
    start INTEGER, trace_id TEXT, leg INTEGER, source TEXT, batch INTEGER, parent INTEGER,
    from_node TEXT, to_node TEXT, src TEXT, dst TEXT, stream INTEGER, status INTEGER, outcome TEXT, hops INTEGER,
    offset_ms REAL, duration_ms REAL, node_ms REAL,
    PRIMARY KEY (start, trace_id, leg, source)
) WITHOUT ROWID;

CREATE TABLE findings (
    incident TEXT, start INTEGER, trace_id TEXT, source TEXT, kind TEXT, batch INTEGER, chunk INTEGER,
    severity_rank INTEGER, extra_messages INTEGER, subscriber TEXT, severity TEXT, confidence TEXT, node TEXT, ring TEXT, title TEXT,
    PRIMARY KEY (incident, start, trace_id, source, kind)
) WITHOUT ROWID;
CREATE INDEX findings_by_start ON findings (start);

CREATE TABLE relations (
    related_id TEXT, start INTEGER, trace_id TEXT, relation TEXT, source TEXT, batch INTEGER,
    PRIMARY KEY (related_id, start, trace_id, relation, source)
) WITHOUT ROWID;

CREATE TABLE chunks (
    id INTEGER, source TEXT, batch INTEGER, time INTEGER, data BLOB,
    PRIMARY KEY (id, source, batch)
);
CREATE INDEX chunks_by_time ON chunks (time);

CREATE TABLE traffic_1s (
    time INTEGER, source TEXT, batch INTEGER, first_start INTEGER, last_start INTEGER,
    requests INTEGER, exchanges INTEGER, errors INTEGER, loops INTEGER, sampled_out INTEGER,
    PRIMARY KEY (time, source, batch)
) WITHOUT ROWID;

CREATE TABLE errors_1s (
    time INTEGER, source TEXT, batch INTEGER, originator TEXT, status INTEGER, cause TEXT, requests INTEGER,
    PRIMARY KEY (time, source, batch, originator, status, cause)
) WITHOUT ROWID;

-- latency_us is a JSON object: the number of requests by their latency in microseconds.
CREATE TABLE links_1s (
    time INTEGER, source TEXT, batch INTEGER, from_node TEXT, to_node TEXT,
    requests INTEGER, captured INTEGER, errors INTEGER, loops INTEGER, latency_us TEXT,
    PRIMARY KEY (time, source, batch, from_node, to_node)
) WITHOUT ROWID;

CREATE TABLE links_1m (
    time INTEGER, source TEXT, batch INTEGER, from_node TEXT, to_node TEXT,
    requests INTEGER, captured INTEGER, errors INTEGER, loops INTEGER, latency_us TEXT,
    PRIMARY KEY (time, source, batch, from_node, to_node)
) WITHOUT ROWID;
