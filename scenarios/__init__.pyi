from .base import InputError as InputError
from .cases import load_case as load_case
from .cases import with_values as with_values
from .cases import write_case as write_case
from .schema import Case as Case
from .sources import SourceModel as SourceModel
from .sources import register_source as register_source
