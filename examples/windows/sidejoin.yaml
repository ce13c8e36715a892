# A sliding window join and a session window join, on events whose times are in milliseconds.
# Run: sidejoin run sliding -c examples/windows/sidejoin.yaml
pipelines:
  sliding:
    join:
      type: window
      window: { type: sliding, size: 2ms, slide: 1ms }
      left: { input: { type: file, path: left-0-1.ndjson }, by: k, time: n }
      right: { input: { type: file, path: right-0.ndjson }, by: k, time: n }
  sessions:
    join:
      type: window
      window: { type: session, gap: 1ms }
      left: { input: { type: file, path: left-1-2.ndjson }, by: k, time: n }
      right: { input: { type: file, path: right-0.ndjson }, by: k, time: n }
