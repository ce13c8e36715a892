# A comment may arrive before its room. The comment waits until no version of the room up to its time can still arrive.
tables:
  rooms:
    source: { type: push }
    key: id
    version: { field: at, maxDelay: 2s, idleTimeout: 1m }
pipelines:
  comments:
    steps:
      - { lookup: rooms, by: room_id, asOf: at, into: room }
state: { path: "${STATE:-.sidejoin}" }
