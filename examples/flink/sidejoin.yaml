tables:
  products:
    source: { type: file, path: ../orders/products.csv }
    key: sku
    types: { price: number }

pipelines:
  orders:
    steps:
      - { lookup: products, by: sku, into: product, how: inner }
