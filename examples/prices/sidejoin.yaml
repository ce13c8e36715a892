# Each trade gets the price that held at its time, from MySQL, and is written back there. schema.sql makes the tables.
# Run: echo '{"id":1,"symbol":"ACME","at":"2026-03-02T10:03:00Z"}' | sidejoin run -c examples/prices/sidejoin.yaml
tables:
  prices:
    source: &database
      type: mysql
      url: ${MYSQL_URL:-mysql://root@localhost/market}
      table: prices
      zone: UTC
    key: symbol
    # A price may be committed up to this long after its time. Until then the cache does not speak for that time.
    version: { field: at, maxDelay: 1s }
  priced_trades:
    source: { <<: *database, table: priced_trades }
    key: id
pipelines:
  trades:
    steps:
      - { lookup: prices, by: symbol, asOf: at, fields: [price] }
    output: { type: table, table: priced_trades }
