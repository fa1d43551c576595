"""Read the public data sets from the folder that TPDM_DATA_DIR names."""

import os
from pathlib import Path

import pandas as pd


def read(name: str) -> pd.DataFrame:
    if not (folder := os.environ.get("TPDM_DATA_DIR")):
        raise SystemExit("Set TPDM_DATA_DIR to the folder with the data; see docs/data.md.")
    table = pd.read_csv(Path(folder) / f"{name}.csv")
    return table.set_index(pd.to_datetime(table.pop("date"))) if "date" in table else table
