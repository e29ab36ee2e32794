from ._promises import interval as interval
from ._summary import Summary as Summary
from ._summary import summarise as summarise
from ._words import facts as facts
from ._words import promise_table as promise_table
from ._words import verdict_line as verdict_line
