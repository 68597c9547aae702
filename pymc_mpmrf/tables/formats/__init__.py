"""The file formats, one a file."""

from .text import TEXT
from .xlsx import XLSX

# The first that recognises a file reads it. Text takes whatever is left.
FORMATS = (XLSX, TEXT)
