tables:
  products:
    source: { type: module, path: sqlite.mjs, options: { file: shop.db, table: products, key: id } }
    key: id
pipelines:
  orders:
    steps: [{ lookup: products, by: product_id, into: product }]
