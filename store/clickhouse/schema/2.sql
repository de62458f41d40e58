-- As in 1.sql. "addColumn" changes a table, and in a cluster its Distributed table too.

{{addColumn "traces" "unanswered Bool COMMENT 'it was seen to end without a response'"}}
{{addColumn "traffic_1s" "unanswered UInt32"}}

{{define "facts"}} (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    kind UInt16,
    incident LowCardinality(String),
    node LowCardinality(String),
    about LowCardinality(String),
    next LowCardinality(String),
    seen UInt32 CODEC(T64, LZ4),
    first_start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    last_start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    frame Int64 COMMENT 'of the first' CODEC(Delta, ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time)
ORDER BY (time, source, batch, kind, incident, node, about, next)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{end}}
{{table "facts_1s"}} {{template "facts"}}
{{shard "facts_1s" "source, batch"}}
{{table "facts_1m"}} {{template "facts"}}
{{shard "facts_1m" "source, batch"}}

{{table "connections"}} (
    start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    trace_id String COMMENT 'of the connection, which has no row in traces' CODEC(ZSTD),
    source LowCardinality(String),
    incident LowCardinality(String),
    kind LowCardinality(String),
    severity LowCardinality(String),
    confidence LowCardinality(String),
    node LowCardinality(String),
    client LowCardinality(String),
    server LowCardinality(String),
    title LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    chunk Int64 CODEC(Delta, ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (start, trace_id, source, incident, kind)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "connections" "trace_id"}}
