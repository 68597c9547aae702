"""The file formats that can be read, with a module for each."""

from .compressed import COMPRESSED
from .dly import DLY
from .foreign import FOREIGN
from .netcdf import NETCDF
from .parquet import PARQUET
from .rdb import RDB
from .text import TEXT
from .xlsx import XLSX
from .zipped import ZIP

WRAPPERS = (COMPRESSED, ZIP)
# The first that recognises a file reads it. Text takes whatever is left.
FORMATS = (XLSX, PARQUET, NETCDF, FOREIGN, DLY, RDB, TEXT)
