# Joins each order with the shipments that left within 4 hours after it, or with null if there are none.
# Run: sidejoin run -c examples/shipments/sidejoin.yaml
tables:
  products: { source: { type: file, path: ../orders/products.csv }, key: sku }
pipelines:
  shipped:
    join:
      type: interval
      how: left
      left: { input: { type: file, path: orders.ndjson }, by: id, time: at }
      right: { input: { type: file, path: shipments.ndjson }, by: order_id, time: at }
      between: [0s, 4h]
    steps:
      - { lookup: products, by: left.sku, into: product }
