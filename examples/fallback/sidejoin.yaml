# Lookups go to Redis. While Redis is down, they fall back to the latest daily export in S3. See README.md to try it.
tables:
  products:
    source: { type: redis, url: "${REDIS_URL:-redis://localhost:6379}", keyTemplate: "product:{sku}" }
    key: sku
    types: { price: number }
    cache: { expireAfterWrite: "${CACHE_FOR:-1m}" }
    requests: { timeout: 1s }
    fallback: export

  export:
    # Credentials, the region and a custom endpoint come from the standard AWS environment variables.
    source: { type: file, path: "s3://warehouse/products/", partition: latest }
    key: sku
    types: { price: number }
    reload: { every: "${LOOK_EVERY:-10m}" }

pipelines:
  orders:
    steps:
      - { lookup: products, by: sku, into: product, status: product_status, onError: pass }

# The export's last good rows are saved here, so they can be served after a restart even if S3 is down too.
state: { path: "${STATE:-.sidejoin}" }
