"""Users' tables: CSV, TSV and xlsx, as people save them."""

from crashworthy.tables.reading import read_table
from crashworthy.tables.table import Table
from crashworthy.tables.writing import csv_bytes

__all__ = ["Table", "csv_bytes", "read_table"]
