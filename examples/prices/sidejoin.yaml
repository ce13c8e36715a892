# Looks up the price that was in effect at the time of each trade in MySQL, and writes the result back to MySQL.
# schema.sql creates the tables.
# Run: echo '{"id":1,"symbol":"ACME","at":"2026-03-02T10:03:00Z"}' | sidejoin run -c examples/prices/sidejoin.yaml
tables:
  prices:
    source: &database
      type: mysql
      url: ${MYSQL_URL:-mysql://root@localhost/market}
      table: prices
      zone: UTC
    key: symbol
    # A price may be committed up to maxDelay after its own time, so lookups of more recent times bypass the cache.
    version: { field: at, maxDelay: 1s }
  priced_trades:
    source: { <<: *database, table: priced_trades }
    key: id
pipelines:
  trades:
    steps:
      - { lookup: prices, by: symbol, asOf: at, fields: [price] }
    output: { type: table, table: priced_trades }
