"""Write histories to Parquet a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


@contextmanager
def parquet_writer(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    with ExitStack() as closing:
        writers: list[pq.ParquetWriter] = []

        def write(episodes: pd.DataFrame) -> None:
            table = pa.Table.from_pandas(episodes, preserve_index=False)
            if not writers:
                # Ages do not repeat, so a dictionary of them only costs time.
                labels = [f.name for f in table.schema if pa.types.is_dictionary(f.type)]
                writer = pq.ParquetWriter(path, table.schema, use_dictionary=labels)
                writers.append(closing.enter_context(writer))
            writers[0].write_table(table)

        yield write
