"""The one reader for every table: CSV, TSV, xlsx and MATLAB files, as people save them."""

from ephys_opto.io.tables.read import find_table as find_table, read_table as read_table
from ephys_opto.io.tables.types import Field as Field, Table as Table
