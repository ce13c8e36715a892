# Each order with the parcels that left within 4 hours of it, or with null. Run: sidejoin run -c examples/shipments/sidejoin.yaml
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
