from ._schedule import AVERAGED as AVERAGED
from ._schedule import Schedule as Schedule
from ._schedule import read_schedule as read_schedule
