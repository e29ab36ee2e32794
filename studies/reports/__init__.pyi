from ._report import Report as Report
from ._report import report as report
from ._slot_table import export_slots as export_slots
from ._slot_table import slot_table as slot_table
