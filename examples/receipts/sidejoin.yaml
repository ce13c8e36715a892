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
      - select:
          {
            id: left.id,
            state: "IF(right IS NULL, 'undelivered', 'delivered')",
            elapsedMs: "TIMESTAMPDIFF(MILLISECOND, left.at, right.at)",
          }
      # A device's clock may be a little behind, so its receipt can seem to come first.
      - { set: { elapsedMs: 0 }, when: elapsedMs < 0 }
      - { drop: elapsedMs, when: elapsedMs IS NULL }
