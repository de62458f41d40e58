-- As in 1.sql. "addColumn" changes a table, and in a cluster its Distributed table too.

{{addColumn "traces" "unanswered Bool COMMENT 'it was seen to end without a response'"}}
{{addColumn "traffic_1s" "unanswered UInt32"}}
{{addColumn "traces" "producer LowCardinality(String) COMMENT 'the ID of the last node of the route'"}}
{{addColumn "traffic_1s" "in_services Bool COMMENT 'the tables of services count these requests'"}}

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

{{define "services"}} (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    operation LowCardinality(String),
    producer LowCardinality(String) COMMENT 'the ID of the last node of the route',
    requests UInt32 CODEC(T64, LZ4),
    errors UInt32 CODEC(T64, LZ4),
    unanswered UInt32 CODEC(T64, LZ4),
    latency_us Map(UInt32, Int64) COMMENT 'the number of requests by their latency in microseconds' CODEC(ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time) ORDER BY (time, source, batch, operation, producer)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{end}}
{{table "services_1s"}} {{template "services"}}
{{shard "services_1s" "source, batch"}}
{{table "services_1m"}} {{template "services"}}
{{shard "services_1m" "source, batch"}}

{{table "ties"}} (
    start DateTime64(9, 'UTC') COMMENT 'of the latest trace of the batch that shows the tie' CODEC(ZSTD),
    other_id String COMMENT 'a SUCI or a GPSI' CODEC(ZSTD),
    subscriber String COMMENT 'its SUPI' CODEC(ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(ZSTD),
    INDEX by_subscriber subscriber TYPE bloom_filter(0.01) GRANULARITY 1
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (other_id, subscriber, source, batch)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "ties" "other_id"}}
