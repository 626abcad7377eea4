openapi: 3.1.0
info:
  title: pemead's API for PSAPs
  version: "1"
  description: |
    A PSP stores emergency calls until their PSAP takes them. To receive every call, repeat:

    1. `readEvents`, with the saved cursor and `wait`.
    2. For each `stored` event: `getCall`, save the call durably, and then `acknowledgeCall`. A 404
       means that the call has expired or was a Discovery.
    3. Save the new cursor.

    A client that crashes at any point, loses its cursor or moves to another node of the cluster
    misses no call. It may see a call twice, and recognizes that by its `id`. After a connection
    error or a 503, repeat the request. Ignore members and event types that you do not know.
servers:
  - url: "{psp}"
    variables:
      psp: {default: "https://psp.example/pemea", description: The PSP's URI without its final slash}
security:
  - clientCertificate: []

paths:
  /calls/events:
    get:
      operationId: readEvents
      summary: Read the PSAP's queue, oldest event first
      parameters:
        - name: after
          in: query
          description: >-
            The last response's cursor. Without it, or if it is no longer known, the events start
            with a `stored` event for each call that is not yet pulled.
          schema: {type: string}
        - name: wait
          in: query
          description: Seconds to wait for the first event. The response may come earlier with none.
          schema: {type: integer, minimum: 0, maximum: 60, default: 0}
      responses:
        "200":
          description: The events
          content:
            application/json:
              schema:
                type: object
                required: [events, cursor]
                properties:
                  events: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Event"}}
                  cursor: {type: string, description: "Opaque, and good on every node of a cluster"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /calls/waiting:
    get:
      operationId: listCalls
      summary: List the stored calls, pulled or not, latest first
      responses:
        "200":
          description: The calls
          content:
            application/json:
              schema:
                type: object
                required: [calls]
                properties:
                  calls: {type: array, maxItems: 50000, items: {$ref: "#/components/schemas/Summary"}}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /calls:
    get:
      operationId: pullCallByNumber
      summary: Get a caller's newest call. It and the earlier ones then count as pulled.
      description: Another PSAP's earlier call counts as pulled only if it is superseded.
      parameters:
        - name: number
          in: query
          required: true
          description: A number in international or national form, or any `caller` of an event
          schema: {type: string}
        - $ref: "#/components/parameters/format"
        - $ref: "#/components/parameters/fetch"
      responses:
        "200": {$ref: "#/components/responses/Call"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409":
          $ref: "#/components/responses/Error"
          description: The number fits several callers. Give it with + and the country code.
        "503": {$ref: "#/components/responses/Unavailable"}

  /calls/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      operationId: getCall
      summary: Get a call. It does not count as pulled.
      parameters:
        - $ref: "#/components/parameters/format"
        - $ref: "#/components/parameters/fetch"
      responses:
        "200": {$ref: "#/components/responses/Call"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /calls/{id}/ack:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      operationId: acknowledgeCall
      summary: Mark a call as pulled. This may be repeated.
      responses:
        "204": {description: The call counts as pulled. It stays stored until it expires.}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /calls/{id}/capabilities/{type}:
    description: >-
      The PSP passes the method, Accept, Content-Type and body on to the first https URI of a listed
      AP that the call offers for `type`. It follows no redirect. A PSAP that is pushed its calls has
      the `id` in their header Pemea-Call-Id, and may use this path even if it cannot pull.
    parameters:
      - $ref: "#/components/parameters/id"
      - name: type
        in: path
        required: true
        description: A `type` of the call's `capabilities`, optionally with a colon and its `protocol`
        schema: {type: string, examples: [RTT, "Location_Update:MLP_3.2"]}
    get:
      operationId: getCapability
      summary: Send a GET to the call's AP
      responses:
        default: {$ref: "#/components/responses/Relayed"}
    post:
      operationId: postCapability
      summary: Send a POST to the call's AP
      requestBody:
        content:
          "*/*": {}
      responses:
        default: {$ref: "#/components/responses/Relayed"}

components:
  securitySchemes:
    clientCertificate:
      type: mutualTLS
      description: A certificate for the PSAP's domain in the entity list

  parameters:
    id: {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/Id"}}
    format:
      name: format
      in: query
      description: Without it the response is XML, unless there is `fetch` or Accept prefers JSON.
      schema: {enum: [xml, json]}
    fetch:
      name: fetch
      in: query
      description: What the PSP first fetches from the AP, within 3 seconds. Only for JSON.
      explode: false
      schema: {type: array, items: {enum: [subscriber, location]}}

  responses:
    Call:
      description: The call
      headers:
        Pemea-Superseded-By: {description: As `superseded_by`, schema: {type: string}}
      content:
        application/json: {schema: {$ref: "#/components/schemas/Call"}}
        application/xml: {schema: {description: The emergencyDataSend with the PSP's hop}}
    Relayed:
      description: >-
        With Pemea-Origin, the AP's status, Content-Type and body. Without it, an error of the PSP:
        403; 404 if there is no such call or offer; 413; 502 if the URI is not allowed, the AP
        cannot be reached or its body exceeds 1 MiB; 503; or 504 after 5 seconds.
      headers:
        Pemea-Origin: {schema: {const: ap}}
      content:
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        "*/*": {}
    Error:
      description: An error. It is JSON if Accept names JSON or the query has `format=json`.
      content: &error
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        text/plain: {schema: {type: string}}
    BadRequest: {description: A parameter is missing or invalid., content: *error}
    Forbidden: {description: The certificate is not that of a PSAP that may pull., content: *error}
    NotFound: {description: No call that this PSAP may see matches., content: *error}
    Unavailable:
      description: The store is unavailable.
      headers:
        Retry-After: {description: In seconds, schema: {type: integer}}
      content: *error

  schemas:
    Id: {type: string, pattern: "^[0-9a-f]{32}$"}
    Time: {type: [string, "null"], format: date-time}
    Strings: {type: array, items: {type: string}}
    TextMap: {type: object, additionalProperties: {type: string}}

    Problem:
      description: RFC 9457
      type: object
      required: [title, status, detail]
      properties: {title: {type: string}, status: {type: integer}, detail: {type: string}}

    Event:
      type: object
      required: [type, id, msg_seq, caller]
      properties:
        type:
          enum: [stored, pulled, superseded, ended, expired]
          description: >-
            `superseded`: there is a newer message from the caller, or a fallback has this one.
            `ended`: the AP has responded with 410.
        id: {$ref: "#/components/schemas/Id"}
        msg_seq: {type: string}
        caller: {type: string, description: "A caller id; or `call:` and the id, if there is none"}

    Summary:
      type: object
      required: [id, msg_seq, caller, received, pulled, pushed, held_for]
      properties:
        id: {$ref: "#/components/schemas/Id"}
        msg_seq: {type: string}
        caller: {type: string}
        received: {$ref: "#/components/schemas/Time"}
        pulled: {type: boolean}
        pushed: {type: boolean}
        ended: {const: true}
        held_for: {type: string, description: The host of the PSAP that it is stored for}
        superseded_by: {type: string}

    Call:
      description: >-
        An unknown value is null or empty, and within a list's objects it is omitted. A call that is
        pushed as JSON has this form too, without `id`.
      type: object
      required: [format, msg_seq, position_trusted, test_call, imei, caller, timestamp, location,
                 other_locations, languages, callers, service, network, capabilities, providers,
                 devices, subscribers, references, comments, extensions, retention_expiry, route,
                 received]
      properties:
        format: {const: 1}
        id: {$ref: "#/components/schemas/Id"}
        earlier:
          description: In a pull by number, the caller's older messages
          type: array
          maxItems: 255
          items: {$ref: "#/components/schemas/Id"}
        msg_seq: {type: [string, "null"]}
        received: {$ref: "#/components/schemas/Time"}
        superseded_by:
          type: string
          description: The host of another peer that has this message or a newer one
        ended: {const: true, description: The AP has responded with 410.}
        position_trusted: {type: boolean, description: It is a satellite fix with no `doubt`.}
        test_call: {type: boolean, description: It offers Discovery.}
        service: {type: [string, "null"], description: "The NAME of urn:service:sos.NAME"}
        imei: {type: [string, "null"]}
        caller: {type: [string, "null"]}
        timestamp: {$ref: "#/components/schemas/Time"}
        location: {$ref: "#/components/schemas/Location"}
        other_locations: {type: array, items: {$ref: "#/components/schemas/Location"}}
        languages: {$ref: "#/components/schemas/Strings", description: The preferred one is first.}
        callers:
          type: array
          items: {type: object, properties: {type: {type: string}, id: {type: string}}}
        network:
          type: object
          properties:
            mcc: {type: string}
            mnc: {type: string}
            bssid: {type: string}
            cell: {$ref: "#/components/schemas/TextMap", description: By the names of RFC 7105}
        capabilities:
          type: array
          items:
            type: object
            properties: {type: {type: string}, protocol: {type: string}, uri: {type: string}}
        providers:
          type: array
          items:
            type: object
            properties:
              name: {type: string}
              id: {type: string}
              type: {type: string}
              contact: {type: string}
              languages: {$ref: "#/components/schemas/Strings"}
              organisation: {type: string}
              address: {$ref: "#/components/schemas/Address"}
              email: {type: string}
              url: {type: string}
        devices:
          description: >-
            Each has any of classification, manufacturer, model, app and data, and its ids by type,
            such as imei and imsi.
          type: array
          items: {$ref: "#/components/schemas/TextMap"}
        subscribers: {type: array, items: {$ref: "#/components/schemas/Subscriber"}}
        references:
          type: array
          items: {type: object, properties: {purpose: {type: string}, uri: {type: string}}}
        comments: {$ref: "#/components/schemas/Strings"}
        extensions:
          description: The elements for which this form has no member, up to 1,024 or 4 MiB
          type: array
          items:
            type: object
            required: [namespace, name, xml]
            properties:
              namespace: {type: string}
              name: {type: string}
              xml: {type: string, description: "As received, with the declarations in scope"}
        extensions_truncated: {const: true, description: Only the XML form has the rest.}
        retention_expiry: {$ref: "#/components/schemas/Time"}
        route:
          type: array
          items: {type: object, properties: {node: {type: string}, time: {type: string}}}
        fetch_errors:
          description: With `fetch`, the reason for each part that failed
          type: object
          properties: {subscriber: {type: string}, location: {type: string}}

    Location:
      type: object
      required: [lat, lon, altitude, radius, confidence, shape, geometry, method, timestamp, civic]
      properties:
        lat: {type: [number, "null"], description: WGS 84 degrees of the shape's centroid}
        lon: {type: [number, "null"]}
        altitude: {type: [number, "null"], description: Metres above the WGS 84 ellipsoid}
        radius: {type: [number, "null"], description: Metres to the shape's farthest edge}
        confidence: {type: [number, "null"], description: Percent}
        shape: {enum: [Point, Circle, Ellipse, ArcBand, Sphere, Ellipsoid, Polygon, Prism, null]}
        geometry:
          description: >-
            The shape's own parameters by their names in RFC 5491, such as semiMajorAxis and
            orientation, in metres and degrees
          type: [object, "null"]
          properties:
            points:
              description: The centre, or the ring; each is latitude, longitude and any altitude
              type: array
              items: {type: array, minItems: 2, maxItems: 3, items: {type: [number, "null"]}}
          additionalProperties: {type: number}
        method: {type: [string, "null"]}
        timestamp: {$ref: "#/components/schemas/Time"}
        civic:
          $ref: "#/components/schemas/TextMap"
          description: By the element names of RFC 5139 and RFC 6848, such as UNIT and MP
        doubt: {type: string, description: Why the position was not used for routing as it stands}

    Subscriber:
      type: object
      properties:
        name: {type: string}
        given: {type: string}
        surname: {type: string}
        gender: {type: string}
        birthday: {type: string}
        note: {type: string}
        address: {$ref: "#/components/schemas/Address"}
        languages: {$ref: "#/components/schemas/Strings"}
        emails: {$ref: "#/components/schemas/Strings"}
        phones: {$ref: "#/components/schemas/Contacts"}
        contacts: {$ref: "#/components/schemas/Contacts"}
        privacy_requested: {type: boolean}
        user_data: {description: The AP's response if that was JSON. It is then the only member.}

    Address:
      $ref: "#/components/schemas/TextMap"
      description: Any of pobox, flat, street, locality, region, postcode, country and label

    Contacts:
      type: array
      items:
        type: object
        properties: {uri: {type: string}, types: {$ref: "#/components/schemas/Strings"}}
