"""Writes the Parquet files beside it, with pyarrow: a writer that shares no code with the reader."""
import uuid
from decimal import Decimal as D
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

here = Path(__file__).parent
table = pa.table({
    "id": pa.array([9007199254740993, -1, 3], pa.int64()),
    "unsigned": pa.array([2**64 - 1, 0, None], pa.uint64()),
    "wide": pa.array([D("12345678901234567890.1234567890"), D("-0.0000000010"), None], pa.decimal128(38, 10)),
    "price": pa.array([D("1.10"), D("-0.05"), D("0.00")], pa.decimal128(5, 2)),
    "instant": pa.array([1709289000123456789, -1, None], pa.timestamp("ns", "UTC")),
    "wall": pa.array([1709289000120000, 0, None], pa.timestamp("us")),
    "day": pa.array([19783, -719162, None], pa.date32()),
    "time": pa.array([45296789, 0, None], pa.time32("ms")),
    "float": pa.array([float("nan"), 1e21, 0.1]),
    "Text": pa.array(['é"\n😀', "", None]),
    "binary": pa.array([b"hi", b"", None]),
    "map": pa.array([[("10", D("1.50")), ("2", None), ("__proto__", D("3.00"))], [], None],
                    pa.map_(pa.string(), pa.decimal128(5, 2))),
    "list": pa.array([[{"é": [1, None]}, None], [], None]),
    "uuid": pa.array([uuid.UUID(int=5).bytes, None, None], pa.uuid()),
    "json": pa.array(['{"a": 1.10}', "nope", None], pa.json_()),
})
for codec, options in {
    "snappy": {},
    "gzip": {"store_decimal_as_integer": True, "row_group_size": 2},
    "zstd": {"data_page_version": "2.0", "use_dictionary": False},
    "lz4": {"row_group_size": 2},
}.items():
    pq.write_table(table, here / f"{codec}.parquet", compression=codec, store_schema=False, write_statistics=False, **options)
pq.write_table(table.select(["id", "instant"]), here / "int96.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
