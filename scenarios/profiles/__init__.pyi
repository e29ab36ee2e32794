from ._profile import Profile as Profile
from ._profile import read_profile as read_profile
from ._synthetic import DEFAULT_START as DEFAULT_START
from ._synthetic import HISTORY_SLOTS as HISTORY_SLOTS
from ._synthetic import synthetic_renewables as synthetic_renewables
from ._synthetic import synthetic_timeline as synthetic_timeline
from ._timeline import Timeline as Timeline
