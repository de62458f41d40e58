ALTER TABLE traces ADD COLUMN unanswered INTEGER DEFAULT 0;
ALTER TABLE traffic_1s ADD COLUMN unanswered INTEGER DEFAULT 0;
ALTER TABLE traces ADD COLUMN producer TEXT DEFAULT '';
ALTER TABLE traffic_1s ADD COLUMN in_services INTEGER DEFAULT 0;

CREATE TABLE facts_1s (
    time INTEGER, source TEXT, batch INTEGER, kind INTEGER, incident TEXT, node TEXT, about TEXT, next TEXT,
    seen INTEGER, first_start INTEGER, last_start INTEGER, frame INTEGER,
    PRIMARY KEY (time, source, batch, kind, incident, node, about, next)
) WITHOUT ROWID;

CREATE TABLE facts_1m (
    time INTEGER, source TEXT, batch INTEGER, kind INTEGER, incident TEXT, node TEXT, about TEXT, next TEXT,
    seen INTEGER, first_start INTEGER, last_start INTEGER, frame INTEGER,
    PRIMARY KEY (time, source, batch, kind, incident, node, about, next)
) WITHOUT ROWID;

CREATE TABLE connections (
    incident TEXT, start INTEGER, trace_id TEXT, source TEXT, kind TEXT, batch INTEGER, chunk INTEGER,
    severity TEXT, confidence TEXT, node TEXT, client TEXT, server TEXT, title TEXT,
    PRIMARY KEY (incident, start, trace_id, source, kind)
) WITHOUT ROWID;
CREATE INDEX connections_by_start ON connections (start);

CREATE TABLE services_1s (
    time INTEGER, source TEXT, batch INTEGER, operation TEXT, producer TEXT,
    requests INTEGER, errors INTEGER, unanswered INTEGER, latency_us TEXT,
    PRIMARY KEY (time, source, batch, operation, producer)
) WITHOUT ROWID;

CREATE TABLE services_1m (
    time INTEGER, source TEXT, batch INTEGER, operation TEXT, producer TEXT,
    requests INTEGER, errors INTEGER, unanswered INTEGER, latency_us TEXT,
    PRIMARY KEY (time, source, batch, operation, producer)
) WITHOUT ROWID;

CREATE TABLE ties (
    other_id TEXT, subscriber TEXT, source TEXT, batch INTEGER, start INTEGER,
    PRIMARY KEY (other_id, subscriber, source, batch)
) WITHOUT ROWID;
CREATE INDEX ties_by_subscriber ON ties (subscriber);
