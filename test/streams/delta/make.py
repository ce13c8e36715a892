"""Writes the Delta table in `table/` with delta-rs (pip install deltalake pyarrow), and `expected.ndjson` from its own reading."""
import json
import shutil
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake

here = Path(__file__).parent
table = here / "table"
shutil.rmtree(table, ignore_errors=True)


def write(mode, *rows):
    write_deltalake(table, pa.Table.from_pylist([dict(zip(["id", "fee", "region"], row)) for row in rows]), mode=mode, partition_by=["region"])


write("overwrite", ("old", 0, "eu"))
write("overwrite", ("a", 1, "eu"), ("b", 2, "eu"), ("c", 3, "a b%"), ("d", 4, None))
DeltaTable(table).update(updates={"fee": "20"}, predicate="id = 'b'")
DeltaTable(table).create_checkpoint()
DeltaTable(table).delete("id = 'a'")
write("append", ("e", 5, "us"))
# Delete the early commits, as log retention does, so that only the checkpoint records them.
for version in range(3):
    (table / "_delta_log" / f"{version:020}.json").unlink()

rows = sorted(DeltaTable(table).to_pyarrow_table().to_pylist(), key=lambda row: row["id"])
(here / "expected.ndjson").write_text("".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))
