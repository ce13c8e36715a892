# The tables under state/ were made with this config. The files that they were made from are gone, so they serve as stale.
tables:
  pushed: { source: { type: push }, key: id, version: at }
  followed: { source: { type: file, path: followed.ndjson }, key: id, mode: changelog, storage: disk }
  offers: { source: { type: file, path: offers.ndjson }, key: id, many: true, orderBy: n desc, storage: disk }
  networks: { source: { type: file, path: networks.ndjson }, key: id, match: cidr, storage: disk }
  rates: { source: { type: file, path: rates.ndjson }, key: id, version: at, storage: disk }
  kept: { source: { type: file, path: rates.ndjson }, key: id, version: at }
pipelines:
  p:
    steps:
      - { lookup: pushed, by: k, asOf: ts }
      - { lookup: followed, by: long }
      - { lookup: offers, by: k }
      - { lookup: networks, by: ip }
      - { lookup: rates, by: k, asOf: ts }
      - { lookup: kept, by: k, asOf: ts }
state: { path: state }
