# A push notification counts as undelivered until its receipt arrives.
# Run: sidejoin run -c examples/receipts/sidejoin.yaml
pipelines:
  deliveries:
    join:
      type: pair
      ttl: 1d
      left: { input: { type: file, path: pushes.ndjson }, by: id, time: at }
      right: { input: { type: file, path: receipts.ndjson }, by: push_id, time: at }
    steps:
      - { map: ./delivery.js }
