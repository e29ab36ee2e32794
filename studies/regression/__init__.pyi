from ._compare import assert_matches as assert_matches
from ._compare import compare as compare
from ._replay import replay as replay
