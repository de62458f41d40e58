openapi: 3.0.3
info:
  title: sbiscope
  version: "1"
  description: >-
    Traces, incidents and nodes of 5G SBI traffic. An unknown or malformed parameter gets a 400 that names it.
    Objects may gain members. Every GET route also takes HEAD.
  license: {name: Apache-2.0}
security: [{}, {password: []}]
paths:
  /api/v1/traces:
    get:
      operationId: listTraces
      summary: Search traces, the newest first. Their legs have no headers or bodies.
      parameters:
        - &from {$ref: "#/components/parameters/from"}
        - &to {$ref: "#/components/parameters/to"}
        - &source {$ref: "#/components/parameters/source"}
        - &finding {name: finding, in: query, description: A kind of finding., schema: {type: string, example: loop}}
        - &incident {name: incident, in: query, description: An incident's ID., schema: {type: string}}
        - &status {name: status, in: query, description: "What the client got: 404, 4xx, 400-599, or 0 for nothing.", schema: {type: string}}
        - &cause {name: cause, in: query, schema: {type: string, example: MSG_LOOP_DETECTED}}
        - &node {name: node, in: query, description: "The ID, address, name or type of a node that the request passed.", schema: {type: string}}
        - &originator {name: originator, in: query, description: "The same, for the node that made the error.", schema: {type: string}}
        - &linkFrom {name: link_from, in: query, description: "The same, for the sender on a link of the topology that the request crossed.", schema: {type: string}}
        - &linkTo {name: link_to, in: query, description: "The same, for the receiver on that link. An end that is left out is any node.", schema: {type: string}}
        - &service {name: service, in: query, schema: {type: string, example: nudm-sdm}}
        - &subscriber {name: subscriber, in: query, schema: {type: string, example: imsi-001010000000001}}
        - &q
          name: q
          in: query
          description: >-
            Up to 12 words. Each must be the trace's method or status, the start of its ID, a word of a finding's kind,
            or a part of its subscriber, path, target or cause, or of a node's type, name or address.
          schema: {type: string}
        - &operation {name: operation, in: query, description: 'The whole operation, or "unknown" for none.', schema: {type: string}}
        - &producer {name: producer, in: query, description: "The ID, address, name or type of the last node of the route.", schema: {type: string}}
        - &minMS {name: min_ms, in: query, description: The least duration in milliseconds., schema: {type: number, minimum: 0}}
        - &limit {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
        - &cursor {name: cursor, in: query, description: The "next" of the page before., schema: {type: string}}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [traces, next]
                properties:
                  traces: {type: array, items: {$ref: "#/components/schemas/Trace"}}
                  next: {type: string, description: Empty on the last page.}
        default: &problem {$ref: "#/components/responses/Problem"}
  /api/v1/traces.csv:
    get:
      operationId: exportTraces
      summary: Every matching trace, one a row.
      parameters: [*from, *to, *source, *finding, *incident, *status, *cause, *node, *originator, *linkFrom, *linkTo, *service, *subscriber, *q, *operation, *producer, *minMS]
      responses:
        "200": {description: The table., content: {text/csv: {schema: {type: string}}}}
        default: *problem
  /api/v1/traces/{id}:
    get:
      operationId: getTrace
      summary: One trace with its messages.
      parameters: [&id {name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "200": {description: The trace., content: {application/json: {schema: {$ref: "#/components/schemas/Trace"}}}}
        default: *problem
  /api/v1/traces/{id}/pcapng:
    get:
      operationId: exportPcapng
      summary: One trace rebuilt as packets. The file's comment tells how they differ from the captured ones.
      parameters: [*id]
      responses:
        "200": {description: The file., content: {application/x-pcapng: {schema: {type: string, format: binary}}}}
        default: *problem
  /api/v1/incidents:
    get:
      operationId: listIncidents
      summary: >-
        The incidents. Root causes come first, the gravest and then those for which most requests failed. Their
        consequences, the background and the notices follow.
      parameters:
        - *from
        - *to
        - *source
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 1000}}
        - {name: cursor, in: query, description: The "next" of the page before., schema: {type: string}}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [incidents, total, next]
                properties:
                  incidents: {type: array, items: {$ref: "#/components/schemas/Incident"}}
                  total: {type: integer, description: The incidents of all pages.}
                  next: {type: string, description: Empty on the last page.}
        default: *problem
  /api/v1/incidents/{id}:
    get:
      operationId: getIncident
      summary: One incident, or a loop in progress of which no trace is stored yet.
      parameters: [*id, *from, *to, *source]
      responses:
        "200": {description: The incident., content: {application/json: {schema: {$ref: "#/components/schemas/Incident"}}}}
        default: *problem
  /api/v1/forwarding:
    get:
      operationId: listForwarding
      summary: Where each relay sent the requests for each target.
      parameters: &scope [*from, *to, *source]
      responses:
        "200":
          description: The list.
          content:
            application/json:
              schema:
                type: object
                required: [forwarding]
                properties: {forwarding: {type: array, items: {$ref: "#/components/schemas/Forwarding"}}}
        default: *problem
  /api/v1/services:
    get:
      operationId: listServices
      summary: Requests, errors and latency by operation and producer, in one time range or compared with another.
      parameters:
        - *from
        - *to
        - *source
        - {name: split, in: query, description: Compare the range from this time on with the range before it., schema: {type: string}}
        - {name: before_from, in: query, description: "The start of a range to compare with, in place of split.", schema: {type: string}}
        - {name: before_to, in: query, description: Its end., schema: {type: string}}
        - {name: q, in: query, description: "Words, of which each must be a part of the operation or of the producer's type, name or address.", schema: {type: string}}
        - name: sort
          in: query
          description: >-
            failed (errors and unanswered requests together), requests, errors or unanswered (by their share), p50 or p99,
            the highest first; or operation or producer. A leading minus reverses the order. In a comparison, figures sort by their rise.
          schema: {type: string, default: failed}
        - *limit
        - *cursor
      responses:
        "200": {description: One page., content: {application/json: {schema: {$ref: "#/components/schemas/Services"}}}}
        default: *problem
  /api/v1/subscribers/{id}:
    get:
      operationId: getSubscriber
      summary: >-
        One subscriber's traces, the oldest first and without headers or bodies. The ID is an IMSI, an MSISDN or an
        identifier with its prefix. One that belongs to several subscribers gets a 409.
      parameters: [*id, *from, *to, *source, *limit, *cursor]
      responses:
        "200": {description: One page., content: {application/json: {schema: {$ref: "#/components/schemas/Subscriber"}}}}
        default: *problem
  /api/v1/subscribers/{id}/pcapng:
    get:
      operationId: exportSubscriber
      summary: All of one subscriber's traces rebuilt as packets, in one file.
      parameters: [*id, *from, *to, *source]
      responses:
        "200": {description: The file., content: {application/x-pcapng: {schema: {type: string, format: binary}}}}
        default: *problem
  /api/v1/nodes:
    get:
      operationId: listNodes
      summary: What is known about each node.
      parameters: *scope
      responses:
        "200":
          description: The list.
          content:
            application/json:
              schema: {type: object, required: [nodes], properties: {nodes: {type: array, items: {$ref: "#/components/schemas/NodeInfo"}}}}
        default: *problem
  /api/v1/originators:
    get:
      operationId: listOriginators
      summary: Who made the errors, the most first.
      parameters: *scope
      responses:
        "200":
          description: The list.
          content:
            application/json:
              schema: {type: object, required: [originators], properties: {originators: {type: array, items: {$ref: "#/components/schemas/Originator"}}}}
        default: *problem
  /api/v1/topology:
    get:
      operationId: getTopology
      summary: Who sent requests to whom.
      parameters: *scope
      responses:
        "200": {description: The graph., content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}}
        default: *problem
  /api/v1/timeline:
    get:
      operationId: getTimeline
      summary: Traces by their start, in steps of equal length.
      parameters:
        - *from
        - *to
        - *source
        - {name: steps, in: query, description: The most steps., schema: {type: integer, minimum: 1, maximum: 1000, default: 120}}
      responses:
        "200": {description: The counts., content: {application/json: {schema: {$ref: "#/components/schemas/Timeline"}}}}
        default: *problem
  /api/v1/sources:
    get:
      operationId: listSources
      summary: The captures and taps, the newest first.
      responses:
        "200":
          description: The list.
          content:
            application/json:
              schema: {type: object, required: [sources], properties: {sources: {type: array, items: {$ref: "#/components/schemas/Source"}}}}
        default: *problem
    post:
      operationId: upload
      summary: Upload captures as one source. They are read after the answer; poll its Location. A stored copy that was read with more TLS secrets, or with its subscribers masked, is kept, with a 409. A read-only server answers 403.
      parameters: [{name: name, in: query, description: The source's name. The default is the first file's., schema: {type: string}}]
      requestBody:
        required: true
        content:
          multipart/form-data:
            schema:
              type: object
              properties:
                file: {type: array, description: Captures and key logs. Their content tells which., items: {type: string, format: binary}}
                keylog: {type: string, format: binary}
          application/octet-stream: {schema: {type: string, format: binary, description: One capture.}}
      responses:
        "202":
          description: The source, which is being read.
          headers: {Location: {required: true, schema: {type: string}}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Source"}}}
        default: *problem
  /api/v1/sources/{id}:
    get:
      operationId: getSource
      summary: One source, with its progress and quality.
      parameters: [*id]
      responses:
        "200": {description: The source., content: {application/json: {schema: {$ref: "#/components/schemas/Source"}}}}
        default: *problem
    delete:
      operationId: deleteSource
      summary: Delete a source and its traces. One that a tap or an ingest is writing gets a 409. A read-only server answers 403.
      parameters: [*id]
      responses:
        "204": {description: Deleted.}
        default: *problem
  /api/v1/openapi.yaml:
    get:
      operationId: describe
      summary: This file.
      responses:
        "200": {description: The description., content: {application/yaml: {schema: {type: object}}}}
        default: *problem
  /healthz:
    get:
      operationId: health
      summary: Whether the store answers. It needs no password.
      security: []
      responses:
        "200":
          description: It does.
          content: {application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [ok]}}}}}
        default: *problem
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics.
      responses:
        "200": {description: The metrics., content: {text/plain: {schema: {type: string}}}}
        default: *problem

components:
  securitySchemes:
    password: {type: http, scheme: basic, description: "Where the server has a password. Any user name will do."}
  parameters:
    from: {name: from, in: query, description: "The earliest start: RFC 3339, a time in UTC without a zone, or now-15m.", schema: {type: string}}
    to: {name: to, in: query, description: "Traces start before this time, in the same forms.", schema: {type: string}}
    source: {name: source, in: query, description: A source's ID., schema: {type: string}}
  responses:
    Problem:
      description: An error (RFC 9457).
      content:
        application/problem+json:
          schema:
            type: object
            required: [title, status, detail]
            properties:
              title: &string {type: string}
              status: &integer {type: integer, format: int64}
              detail: *string
              parameter: {type: string, description: The parameter that is wrong.}
  schemas:
    Node:
      type: object
      nullable: true
      properties: &nodeProperties
        id: *string
        address: *string
        port: *integer
        name: *string
        type: *string
        inferred: {type: boolean, description: Headers tell of the node and no captured packet shows it.}
        pool: {$ref: "#/components/schemas/Node"}
    Nodes: {type: array, nullable: true, items: &nodeRef {$ref: "#/components/schemas/Node"}}
    NodeInfo:
      type: object
      required: [id]
      properties:
        <<: *nodeProperties
        aliases: &strings {type: array, nullable: true, items: *string}
        instance: *string
        evidence: {type: array, items: {type: object, properties: {source: *string, value: *string, frame: *integer}}}
        defences:
          type: object
          properties:
            adds_via: &defence {type: string, enum: ["yes", "no", sometimes, unknown]}
            rejects_own_name: *defence
            decrements_hops: *defence
            unguarded_ring: *strings
        load:
          type: array
          items:
            type: object
            properties:
              kind: {type: string, enum: [load, overload]}
              percent: *integer
              peak: *integer
              scope: *string
              validity_seconds: *integer
              time: &time {type: string, format: date-time}
              frame: *integer
    Finding:
      type: object
      required: [kind, severity, confidence, message]
      properties: &findingProperties
        kind: *string
        severity: &severity {type: string, enum: [error, warning, failure, notice]}
        confidence: &confidence {type: string, enum: [certain, likely]}
        incident: *string
        node: *nodeRef
        cycle: &nodesRef {$ref: "#/components/schemas/Nodes"}
        title: *string
        message: *string
        advice: *string
        clause: {type: string, description: Of 3GPP TS 29.500.}
        legs: &integers {type: array, nullable: true, items: *integer}
        frames: *integers
        filter: {type: string, description: A Wireshark display filter.}
        extra_messages: *integer
    Failure:
      type: object
      properties:
        <<: *findingProperties
        meaning: *string
        detail: *string
        invalid_params: *strings
        relayed_by: *nodesRef
    Incident:
      type: object
      required: [id, kind, severity, confidence, title, requests, first_seen, last_seen, examples]
      properties:
        id: *string
        kind: *string
        severity: *severity
        confidence: *confidence
        node: *nodeRef
        cycle: *nodesRef
        title: *string
        message: *string
        advice: *string
        clause: *string
        route: *nodesRef
        frames: *integers
        filter: *string
        requests: *integer
        subscribers: *integer
        extra_messages: *integer
        first_seen: *time
        last_seen: *time
        examples: {type: array, items: *string, description: IDs of traces. Empty where only connections failed.}
        culprit: *nodeRef
        evidence: {type: string, description: "Why the culprit is the node to fix, or why none can be named."}
        caused_by: {type: string, description: The ID of the root cause that explains it. A root cause has none.}
        background: {type: boolean, description: "Client errors about single subscribers, at a low and steady rate."}
        status: {type: integer, description: The answer of a failure.}
        cause: *string
        operations: {type: array, items: *string, description: "What its requests asked for, the commonest first."}
        failed_requests:
          type: integer
          format: int64
          description: The requests that failed for it. A root cause adds those of its consequences.
        retries: {type: integer, format: int64, description: Its requests that were another try of a failed one.}
        connections: {type: integer, format: int64, description: The connections that failed below HTTP.}
    Forwarding:
      type: object
      required: [relay, target, next_hops]
      properties:
        relay: *nodeRef
        target: {type: string, description: 'A host with its port, or "any" and an NF type for delegated discovery.'}
        next_hops:
          type: array
          description: In the order of their first use.
          items:
            type: object
            required: [node, requests, first_seen, last_seen]
            properties:
              node: *nodeRef
              delivers: {type: boolean, description: The next hop is the producer itself.}
              requests: *integer
              looped: {type: integer, format: int64, description: The requests for which this step lay in a ring.}
              first_seen: *time
              last_seen: *time
    Trace:
      type: object
      required: [id, start, duration_ms, method, path, status, route, findings, related, legs]
      properties:
        id: *string
        start: *time
        duration_ms: &number {type: number}
        method: *string
        path: *string
        service: *string
        operation: *string
        subscriber: *string
        target: *string
        mode: {type: string, enum: [direct, indirect, delegated_discovery, callback]}
        fingerprint: *string
        token: {type: object, properties: {issuer: *string, subject: *string, audience: *strings, scope: *string, expires: *time}}
        status: {type: integer, description: What the client got; 0 for nothing.}
        cause: *string
        route: *nodesRef
        originator: *nodeRef
        failure: {$ref: "#/components/schemas/Failure"}
        findings: {type: array, items: {$ref: "#/components/schemas/Finding"}}
        related: {type: array, items: {type: object, properties: {id: *string, relation: *string}}}
        legs: {type: array, items: {$ref: "#/components/schemas/Leg"}}
        legs_dropped: *integer
    Leg:
      type: object
      required: [parent, src, dst, stream, request, response]
      properties:
        parent: {type: integer, nullable: true}
        src: *string
        dst: *string
        stream: *integer
        from: *nodeRef
        to: *nodeRef
        route_index: {type: integer, description: The place of "to" in the route; -1 on an abandoned branch.}
        join: {type: string, description: What ties the leg to its parent. "timing" is a guess.}
        offset_ms: *number
        duration_ms: *number
        node_ms: *number
        status: *integer
        outcome: {type: string, enum: [answered, reset, cancelled, closed, timed_out, unseen]}
        hops: *integer
        via: *strings
        request: {$ref: "#/components/schemas/Message"}
        response: {$ref: "#/components/schemas/Message"}
    Message:
      type: object
      nullable: true
      required: [frame, time, headers, body]
      properties:
        frame: *integer
        file: *string
        time: *time
        headers: &fields {type: array, items: {$ref: "#/components/schemas/Field"}}
        headers_cut: &boolean {type: boolean}
        trailers: *fields
        sbi:
          type: array
          items:
            type: object
            properties:
              header: *string
              params: {type: array, items: {type: object, properties: {name: *string, value: *string}}}
              malformed: *string
        body: *string
        body_base64: {type: string, format: byte, description: The exact body where it is not UTF-8.}
        body_size: *integer
        body_cut: *boolean
    Field:
      type: object
      description: A name or value that can't be known is null. A field without marks is exactly what was sent.
      required: [name, value]
      properties:
        name: {type: string, nullable: true}
        value: {type: string, nullable: true}
        inferred: *boolean
        masked: *boolean
    Subscriber:
      type: object
      required: [subscriber, traces, total, failed, next]
      properties:
        subscriber: {type: string, description: The SUPI where that is known.}
        other_ids: {type: array, items: *string, description: The SUCIs and GPSIs that are tied to it alone.}
        traces: {type: array, items: {$ref: "#/components/schemas/Trace"}}
        total: {type: integer, description: The traces of all pages.}
        failed: {type: integer, description: Those that got an error or went unanswered.}
        first_failed: {type: string, description: The ID of the earliest of those.}
        cut: {type: boolean, description: "It has more than 20,000 traces in the range, and the later ones are left out."}
        next: {type: string, description: Empty on the last page.}
    Figures:
      type: object
      required: [requests, errors, unanswered, p50_ms, p99_ms, trend]
      properties: &figureProperties
        requests: *integer
        errors: {type: integer, format: int64, description: The requests with a status of 400 or more.}
        unanswered: {type: integer, format: int64, description: Those that were seen to end without a response.}
        p50_ms: {type: number, description: "Of the requests that got a response, and 0 where none did."}
        p99_ms: *number
        trend:
          type: array
          description: The steps of its range. A failed request got an error or went unanswered.
          items: {type: object, properties: {requests: *integer, failed: *integer}}
    Service:
      type: object
      required: [operation, producer, requests, errors, unanswered, p50_ms, p99_ms, trend]
      properties:
        <<: *figureProperties
        operation: {type: string, description: '"unknown" for traces without one, and "other" for the rarest of very many.'}
        producer: *nodeRef
        before: {$ref: "#/components/schemas/Figures"}
    ServiceRange:
      type: object
      required: [step_ms, uncounted]
      properties:
        first: *time
        last: *time
        trend_from: *time
        step_ms: *integer
        uncounted: {type: integer, format: int64, description: "The requests that an earlier release stored, which no figure has."}
        cut: {type: boolean, description: "It has more than 32,768 services, and those with the fewest requests are left out."}
    Services:
      type: object
      required: [services, total, next, range]
      properties:
        services: {type: array, items: {$ref: "#/components/schemas/Service"}}
        total: {type: integer, description: The services of all pages.}
        next: {type: string, description: Empty on the last page.}
        range: {$ref: "#/components/schemas/ServiceRange"}
        before: {$ref: "#/components/schemas/ServiceRange"}
    Originator:
      type: object
      required: [node, status, requests]
      properties: {node: *nodeRef, status: *integer, cause: *string, requests: *integer}
    Topology:
      type: object
      required: [nodes, links]
      properties:
        nodes: *nodesRef
        links:
          type: array
          items:
            type: object
            required: [from, to, requests, errors, loops]
            properties:
              from: {type: string, description: A node's ID.}
              to: *string
              requests: *integer
              errors: *integer
              loops: {type: integer, description: The traces in whose ring the link lies.}
              p50_ms: *number
              p99_ms: *number
              inferred: *boolean
    Timeline:
      type: object
      required: [step_ms, points]
      properties:
        step_ms: *integer
        last: {type: string, format: date-time, description: The last instant that the points count.}
        points:
          type: array
          items:
            type: object
            properties:
              time: *time
              requests: *integer
              exchanges: *integer
              errors: {type: integer, format: int64, description: The requests with a status of 400 or more.}
              unanswered: {type: integer, format: int64, description: Those that were seen to end without a response.}
              loops: *integer
    Source:
      type: object
      required: [id, name, kind, state, progress, traces, exchanges, quality]
      properties:
        id: *string
        name: *string
        kind: {type: string, enum: [file, stream, tap]}
        state:
          type: string
          enum: [running, stalled, done, failed, expired]
          description: A running source is stalled after a minute without an update. One that has ended is expired when none of its traces is left.
        error: *string
        progress: {type: number, minimum: 0, maximum: 1}
        added: *time
        updated: *time
        traces: *integer
        expired: {type: integer, format: int64, description: Those of its traces that a retention has removed.}
        exchanges: *integer
        quality: {type: object, additionalProperties: true, description: "How much could be read, as in the report of sbiscope analyze."}
        masked: {type: boolean, description: Its subscribers were replaced by pseudonyms.}
        loops:
          type: array
          description: While a tap or a stream runs, the loops of the requests that it has not stored yet.
          items: {$ref: "#/components/schemas/Incident"}
