from ._stability import Stability as Stability
from ._stability import stability_index as stability_index
