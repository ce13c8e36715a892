CREATE TABLE orders (
  id BIGINT,
  sku STRING,
  read_at AS PROCTIME()
) WITH (
  'connector' = 'filesystem',
  'path' = '../orders/orders.ndjson',
  'format' = 'json'
);

-- The join's column becomes the query, as in rows?sku=K-1. A miss is 204 and has no body, which is read as no row.
CREATE TABLE products (
  sku STRING,
  name STRING,
  price DECIMAL(10, 2)
) WITH (
  'connector' = 'rest-lookup',
  'url' = 'http://127.0.0.1:7070/v1/tables/products/rows',
  'format' = 'json',
  'asyncPolling' = 'true',
  'lookup.max-retries' = '5',
  'gid.connector.http.source.lookup.retry-codes' = '429,503'
);

SELECT o.id, o.sku, p.name, p.price
FROM orders AS o
LEFT JOIN products FOR SYSTEM_TIME AS OF o.read_at AS p ON o.sku = p.sku;
