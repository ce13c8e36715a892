# A comment may overtake the room that it was made in. It waits until no room of its time can still be on its way.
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
