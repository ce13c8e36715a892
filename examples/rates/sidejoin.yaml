# Each order gets the exchange rate that was in effect when the order was placed, and its worth in yen.
# Run: sidejoin run -c examples/rates/sidejoin.yaml
tables:
  rates:
    source: { type: file, path: rates.csv }
    key: currency
    types: { rate: number }
    version: { field: time, format: "HH:mm" }
pipelines:
  orders:
    input: { type: file, path: orders.ndjson }
    steps:
      - { lookup: rates, by: currency, asOf: { field: time, format: "HH:mm" }, fields: [rate] }
      - set: { worth: amount * rate }
