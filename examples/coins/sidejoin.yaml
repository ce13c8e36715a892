# Values each trade in dollars, at the price that its coin had at the time. No digit is lost on the way.
# Run: sidejoin run -c examples/coins/sidejoin.yaml
tables:
  prices:
    source: { type: file, path: prices.csv }
    key: coin
    types: { price: number }
    version: at
pipelines:
  trades:
    input: { type: file, path: trades.ndjson }
    steps:
      - { lookup: prices, by: { expr: UPPER(coin) }, asOf: at, fields: [price] }
      # A trade without a price gets null, and not 0.
      - set: { exact: amount * price, dollars: "ROUND(exact, 2)" }
