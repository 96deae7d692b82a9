# Served as /api/openapi.json. api.py takes the query parameters of each route from here.
openapi: 3.1.0
info:
  title: matsketch
  description: The merger's recent estimates, and the value of any key in a retained window.
security: [{}, {bearer: []}, {basic: []}]

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: The config's http.token.}
    basic: {type: http, scheme: basic, description: "Any user name, and http.token as the password."}

  parameters:
    estimate: &estimate
      {name: name, in: path, required: true, description: An estimate in the config., schema: {type: string}}
    matrix: &matrix
      {name: name, in: path, required: true, description: A matrix in the config., schema: {type: string}}
    window: &window
      name: window
      in: query
      description: Any time in the window, as RFC 3339 or seconds since the epoch. By default the newest window.
      schema: {type: string}
      example: "2026-01-05T10:00:00Z"
    since: &since
      {name: since, in: query, description: Only windows from the one that holds this time., schema: {type: string}}
    status: &status
      {name: status, in: query, description: Only windows with this status., schema: {$ref: "#/components/schemas/Status"}}
    limit: &limit
      name: limit
      in: query
      description: At most this many, the newest.
      schema: {type: integer, minimum: 1, maximum: 1440, default: 1440}
    delta: &delta
      name: delta
      in: query
      description: The chance that an interval misses the truth.
      schema: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}

  responses:
    Error:
      description: >-
        400 a wrong parameter; 401 a missing or wrong token; 403 closed by the config; 404 no such
        name or window; 409 no estimate keeps what is asked for; 503 busy, or Kafka is out of reach.
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}

  schemas:
    Status: {type: string, enum: [open, final]}
    Window:
      description: Null with window.size all.
      type: [object, "null"]
      required: [start, end]
      properties:
        start: {type: string, format: date-time}
        end: {type: string, format: date-time}
    Key:
      description: An address, a label or an index. A pair of fields gives a list of two, as does an entry.
      type: [string, integer, array]
      items: {$ref: "#/components/schemas/Key"}
    Covered:
      type: object
      required: [window, status, complete, updates]
      properties:
        window: {$ref: "#/components/schemas/Window"}
        status: {$ref: "#/components/schemas/Status"}
        complete: {type: boolean, description: False when input is known to be missing.}
        updates: {type: integer}
        dropped: {type: integer, description: "Events known to belong here that were not counted. Above 0, complete is false. A look-up leaves out a 0."}
    Message:
      description: As published to the output topic.
      allOf: [{$ref: "#/components/schemas/Covered"}]
      required: [schema, estimate, kind, offsets, space, confidence, result]
      properties:
        schema: {type: integer}
        estimate: {type: string}
        kind: {type: string}
        over: {type: object, description: "The span covered, for an estimate with over."}
        offsets: {type: object, additionalProperties: {type: integer}}
        space: {type: object, properties: {bytes: {type: integer}}}
        confidence: {type: number}
        result: {type: object, description: Its fields depend on the kind.}
    Messages: {type: array, items: {$ref: "#/components/schemas/Message"}}
    Point:
      description: A window's single figures. Each is present only if the kind has it.
      allOf: [{$ref: "#/components/schemas/Covered"}]
      properties:
        value: {type: number, description: "The result's value, sum or score."}
        low: {type: number}
        high: {type: number}
        residual: {type: number}
        threshold: {type: number}
        alarm: {type: boolean}
        learning: {type: boolean}
    Reading:
      allOf: [{$ref: "#/components/schemas/Covered"}]
      required: [matrix, exact, confidence]
      properties:
        matrix: {type: string}
        exact: {type: boolean, description: The window is still kept as the matrix itself.}
        confidence: {type: number}
    Item:
      type: object
      required: [key, value, low, high]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {type: [number, "null"], description: Null in a heat map when no estimate keeps these totals.}
        low: {type: [number, "null"]}
        high: {type: [number, "null"]}
    Axis:
      type: object
      required: [field, type]
      properties:
        field: {type: [string, "null"]}
        type:
          enum: [ip, label, index, pair, field, none]
          description: A pair has two fields; field stands for the matrix's own fields; none has no keys.
        size: {type: [integer, "null"]}
        names: {type: array, items: {type: string}}

paths:
  /api/:
    get:
      operationId: about
      summary: The matrices and estimates in the config
      responses:
        default: &error {$ref: "#/components/responses/Error"}
        "200":
          description: It changes only with a restart.
          content:
            application/json:
              schema:
                type: object
                required: [version, openapi, input_topics, window_seconds, interval_seconds, matrices, estimates]
                properties:
                  version: {type: string}
                  openapi: {type: string}
                  input_topics: {type: array, items: {type: string}}
                  window_seconds: {type: [number, "null"]}
                  interval_seconds: {type: number}
                  matrices:
                    type: array
                    items:
                      type: object
                      required: [name, value, unit, row, col]
                      properties:
                        name: {type: string}
                        value: {type: [string, "null"], description: The field that is summed.}
                        unit: {enum: [bytes, packets, null], description: Told from that field's name.}
                        row: {$ref: "#/components/schemas/Axis"}
                        col: {$ref: "#/components/schemas/Axis"}
                  estimates:
                    type: array
                    items:
                      description: Also holds each of the kind's options.
                      type: object
                      required: [name, kind, matrix]
                      properties: {name: {type: string}, kind: {type: string}, matrix: {type: string}}

  /api/openapi.json:
    get:
      operationId: openapi
      summary: This description
      responses:
        default: *error
        "200": {description: OpenAPI 3.1., content: {application/json: {schema: {type: object}}}}

  /api/status:
    get:
      operationId: status
      summary: Lag, space and freshness
      responses:
        default: *error
        "200":
          description: A figure is null until it is known.
          content:
            application/json:
              schema:
                type: object
                required: [started, problem, state, detail, revision]
                properties:
                  started: {type: string, format: date-time}
                  problem: {type: [string, "null"], description: Why this process is not ready.}
                  state:
                    enum: [starting, current, waiting, catching_up, behind, stalled]
                    description: How the output of the whole pipeline is getting on.
                  detail: {type: [string, "null"], description: "The state in one line, with its cause."}
                  seconds_behind: {type: [number, "null"], description: "How long the next final window is overdue, by the clock."}
                  revision: {type: integer, description: Rises with each message since the start.}
                  seconds_since_estimate: {type: [number, "null"]}
                  seconds_since_merge: {type: [number, "null"]}
                  lag_records: {type: [integer, "null"], description: Input that estimates do not cover yet. Null while the merger cannot measure it.}
                  partitions: {type: [integer, "null"]}
                  sketch_bytes: {type: [integer, "null"]}
                  exact_bytes: {type: [number, "null"], description: What the same windows would take unsketched.}

  /api/windows:
    get:
      operationId: windows
      summary: Recent windows
      parameters: [*limit]
      responses:
        default: *error
        "200":
          description: Oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [windows]
                properties:
                  windows:
                    type: array
                    items:
                      type: object
                      required: [window, status, retained]
                      properties:
                        window: {$ref: "#/components/schemas/Window"}
                        status: {$ref: "#/components/schemas/Status"}
                        retained: {type: boolean, description: Whether keys can be looked up in it.}

  /api/estimates:
    get:
      operationId: estimates
      summary: The latest message of every estimate
      parameters: [*window, *status]
      responses:
        default: *error
        "200":
          description: In the config's order, leaving out those that have none.
          content:
            application/json:
              schema: {type: object, required: [estimates], properties: {estimates: {$ref: "#/components/schemas/Messages"}}}

  /api/estimates/{name}:
    get:
      operationId: estimate
      summary: The latest message of one estimate
      parameters: [*estimate, *window, *status]
      responses:
        default: *error
        "200":
          description: As published.
          content: {application/json: {schema: {$ref: "#/components/schemas/Message"}}}

  /api/estimates/{name}/history:
    get:
      operationId: history
      summary: Its recent messages
      parameters:
        - *estimate
        - *since
        - *status
        - {<<: *limit, schema: {type: integer, minimum: 1, maximum: 1440, default: 60}}
      responses:
        default: *error
        "200":
          description: One per window, oldest first.
          content:
            application/json:
              schema: {type: object, required: [messages], properties: {messages: {$ref: "#/components/schemas/Messages"}}}

  /api/estimates/{name}/series:
    get:
      operationId: series
      summary: Its single figures over time
      parameters: [*estimate, *since, *status, *limit]
      responses:
        default: *error
        "200":
          description: One per window, oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [points]
                properties: {points: {type: array, items: {$ref: "#/components/schemas/Point"}}}

  /api/estimates/{name}/arrays.npz:
    get:
      operationId: arrays
      summary: Its factors or coefficients
      parameters: [*estimate, *window, *status]
      responses:
        default: *error
        "200": {description: A file for numpy.load., content: {application/octet-stream: {}}}

  /api/alarms:
    get:
      operationId: alarms
      summary: The messages of final windows that raised an alarm
      parameters: [{<<: *limit, schema: {type: integer, minimum: 1, maximum: 200, default: 50}}]
      responses:
        default: *error
        "200":
          description: Oldest first.
          content:
            application/json:
              schema: {type: object, required: [alarms], properties: {alarms: {$ref: "#/components/schemas/Messages"}}}

  /api/matrices/{name}/value:
    get:
      operationId: value
      summary: The sum of a row or a column, or with both keys one entry
      parameters:
        - *matrix
        - {name: row, in: query, schema: {type: string}, description: "An address in any spelling, a label or an index. A pair is A,B or a JSON array."}
        - {name: col, in: query, schema: {type: string}, description: "The same, or the name of one of the matrix's fields."}
        - *window
        - *delta
      responses:
        default: *error
        "200":
          description: A key that never came has the value 0, within its interval.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reading"}, {$ref: "#/components/schemas/Item"}]
                required: [of]
                properties: {of: {enum: [rows, cols, entries]}}

  /api/matrices/{name}/heatmap:
    get:
      operationId: heatmap
      summary: The heaviest rows against the heaviest columns
      parameters:
        - *matrix
        - {name: size, in: query, description: At most this many of each., schema: {type: integer, minimum: 1, maximum: 64, default: 16}}
        - *window
        - *delta
      responses:
        default: *error
        "200":
          description: Heaviest first.
          content:
            application/json:
              schema:
                allOf: [{$ref: "#/components/schemas/Reading"}]
                required: [rows, cols, values, error]
                properties:
                  rows: {type: array, items: {$ref: "#/components/schemas/Item"}}
                  cols: {type: array, items: {$ref: "#/components/schemas/Item"}}
                  values: {type: array, description: One list per row., items: {type: array, items: {type: number}}}
                  error: {type: number, description: "All values lie within this of the truth, with the stated confidence."}
