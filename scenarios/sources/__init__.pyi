from ._model import SourceModel as SourceModel
from ._model import Terminal as Terminal
from ._registry import BUILT_IN as BUILT_IN
from ._registry import as_source as as_source
from ._registry import load_plugin as load_plugin
from ._registry import raised as raised
from ._registry import register_source as register_source
from ._registry import source_model as source_model
