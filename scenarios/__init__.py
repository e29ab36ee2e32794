"""What goes in: cases, network and profile readers, the forecast-error model."""

from scenarios._case import Case
from scenarios._case_file import load_case
from scenarios._case_text import write_case
from scenarios._case_values import with_values
from scenarios._input_error import InputError

__all__ = ["Case", "InputError", "load_case", "with_values", "write_case"]
