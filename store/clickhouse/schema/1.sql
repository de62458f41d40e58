-- Each statement ends at a semicolon at the end of a line, and can be run again.
-- "table" starts a table, "replacing" names its engine, and "shard" adds its
-- Distributed table in a cluster. A row that is written again goes to the same shard.

{{table "sources"}} (
    id String,
    name String,
    kind LowCardinality(String),
    state LowCardinality(String),
    error String,
    progress Float64,
    added DateTime64(9, 'UTC'),
    version Int64 COMMENT 'when it was last updated, in nanoseconds',
    traces Int64,
    exchanges Int64,
    quality String COMMENT 'JSON',
    loops String COMMENT 'JSON: the loops in progress'
) ENGINE = {{replacing "version"}} ORDER BY id;
{{shard "sources" "id"}}

{{table "nodes"}} (
    source LowCardinality(String),
    id String,
    version Int64,
    label String,
    name String,
    type LowCardinality(String),
    address String,
    aliases Array(String) COMMENT 'other IDs under which rows may refer to this node',
    info String COMMENT 'JSON' CODEC(ZSTD)
) ENGINE = {{replacing "version"}} ORDER BY (source, id);
{{shard "nodes" "source"}}

{{table "traces"}} (
    start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    id String CODEC(ZSTD),
    source LowCardinality(String),
    duration_ms Float64 CODEC(ZSTD),
    method LowCardinality(String),
    path String COMMENT 'with its query unescaped',
    service LowCardinality(String),
    operation LowCardinality(String),
    subscriber String,
    target LowCardinality(String),
    mode LowCardinality(String),
    fingerprint String COMMENT 'the same for one request at every tap' CODEC(ZSTD),
    status UInt16 COMMENT '0 for no response',
    cause LowCardinality(String),
    originator LowCardinality(String) COMMENT 'the ID of the node that made the error',
    route LowCardinality(String) COMMENT 'with the names known when it was stored',
    nodes Array(LowCardinality(String)) COMMENT 'the IDs and addresses of all nodes that it passed',
    links Array(LowCardinality(String)) COMMENT 'the links that it crossed, each as FROM > TO with the IDs of nodes',
    legs UInt32 CODEC(T64, LZ4),
    looped Bool,
    findings Array(LowCardinality(String)),
    incidents Array(LowCardinality(String)),
    batch Int64 CODEC(Delta, ZSTD),
    chunk Int64 CODEC(Delta, ZSTD),
    INDEX by_id id TYPE bloom_filter(0.001) GRANULARITY 1,
    INDEX by_subscriber subscriber TYPE bloom_filter(0.01) GRANULARITY 1,
    INDEX by_finding findings TYPE bloom_filter(0.01) GRANULARITY 1,
    INDEX by_incident incidents TYPE bloom_filter(0.01) GRANULARITY 1
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (start, id, source)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "traces" "id"}}

{{table "legs"}} (
    start DateTime64(9, 'UTC') COMMENT 'of the trace' CODEC(Delta, ZSTD),
    trace_id String CODEC(ZSTD),
    leg Int32 CODEC(ZSTD),
    source LowCardinality(String),
    parent Int32 COMMENT '-1 for none' CODEC(ZSTD),
    from_node LowCardinality(String),
    to_node LowCardinality(String),
    src String CODEC(ZSTD),
    dst LowCardinality(String),
    stream UInt32 CODEC(ZSTD),
    status UInt16,
    outcome LowCardinality(String),
    hops Int16 COMMENT 'Max-Forward-Hops, or -1' CODEC(ZSTD),
    offset_ms Float64 CODEC(ZSTD),
    duration_ms Float64 CODEC(ZSTD),
    node_ms Float64 COMMENT 'the time in which to_node waited for no other leg' CODEC(ZSTD),
    batch Int64 CODEC(Delta, ZSTD),
    INDEX by_trace trace_id TYPE bloom_filter(0.01) GRANULARITY 1
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (start, trace_id, leg, source)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "legs" "trace_id"}}

{{table "findings"}} (
    start DateTime64(9, 'UTC') COMMENT 'of the trace' CODEC(Delta, ZSTD),
    trace_id String CODEC(ZSTD),
    source LowCardinality(String),
    incident LowCardinality(String),
    kind LowCardinality(String),
    severity LowCardinality(String),
    severity_rank Int16 COMMENT '0 for the gravest',
    confidence LowCardinality(String),
    node LowCardinality(String) COMMENT 'the ID of the node at fault',
    ring LowCardinality(String),
    title LowCardinality(String),
    subscriber String,
    extra_messages UInt32 CODEC(T64, LZ4),
    batch Int64 CODEC(Delta, ZSTD),
    chunk Int64 CODEC(Delta, ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (start, trace_id, source, incident, kind)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "findings" "trace_id"}}

{{table "relations"}} (
    start DateTime64(9, 'UTC') COMMENT 'of the trace' CODEC(ZSTD),
    trace_id String CODEC(ZSTD),
    source LowCardinality(String),
    relation LowCardinality(String),
    related_id String CODEC(ZSTD),
    batch Int64 CODEC(ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(start) ORDER BY (related_id, start, trace_id, relation, source)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "relations" "trace_id"}}

{{table "chunks"}} (
    id Int64 CODEC(Delta, LZ4),
    source LowCardinality(String),
    batch Int64,
    time DateTime64(9, 'UTC') COMMENT 'the latest start in it',
    data String COMMENT 'whole traces, compressed, in a format that only sbiscope reads' CODEC(NONE)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time) ORDER BY (id, source, batch)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1, index_granularity = 8, min_bytes_for_wide_part = 0;
{{shard "chunks" "id"}}

{{table "traffic_1s"}} (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    first_start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    last_start DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    requests UInt32,
    exchanges UInt32,
    errors UInt32,
    loops UInt32,
    sampled_out UInt32 COMMENT 'the requests that have no row in traces'
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time) ORDER BY (time, source, batch)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "traffic_1s" "source, batch"}}

{{table "errors_1s"}} (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    originator LowCardinality(String),
    status UInt16,
    cause LowCardinality(String),
    requests UInt32
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time) ORDER BY (time, source, batch, originator, status, cause)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{shard "errors_1s" "source, batch"}}

{{define "links"}} (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    source LowCardinality(String),
    batch Int64 CODEC(Delta, ZSTD),
    from_node LowCardinality(String),
    to_node LowCardinality(String),
    requests UInt32,
    captured UInt32 COMMENT 'the requests that packets show; headers tell of the others',
    errors UInt32,
    loops UInt32,
    latency_us Map(UInt32, Int64) COMMENT 'the number of requests by their latency in microseconds' CODEC(ZSTD)
) ENGINE = {{replacing ""}} PARTITION BY toYYYYMMDD(time) ORDER BY (time, source, batch, from_node, to_node)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;
{{end}}
{{table "links_1s"}} {{template "links"}}
{{shard "links_1s" "source, batch"}}
{{table "links_1m"}} {{template "links"}}
{{shard "links_1m" "source, batch"}}
