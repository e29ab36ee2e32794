"""What a column's header says: its quantity, its bus, whether it is a forecast, and its unit."""

import re
import unicodedata
from dataclasses import dataclass


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_KINDS = {
    "load": _words(
        "load loads demand consumption consommation conso last netzlast verbrauch stromverbrauch "
        "demanda consumo carga carico verbruik belasting 负荷 負荷 需要"
    ),
    "wind": _words("wind windpower windfarm eolien eolienne eolica eolico windkraft windenergie 风电 風力"),
    "pv": _words("pv solar solaire photovoltaic photovoltaik photovoltaique fotovoltaica zon 光伏 太陽光"),
    "renewable": _words("renewable renewables res"),
}
_FORECAST = _words(
    "forecast forecasts forecasted fc fcst fcast predicted prediction pred prognose prognostiziert "
    "prevision prevista previsto dayahead ahead 预测"
)
_FILLER = _words(
    "actual actuals measured observed real realised realized total power active p generation gen output "
    "production bus node at site in of day pu u share percent pct w kw mw gw wh kwh mwh gwh"
)
_OTHER_QUANTITIES = _words(
    "speed direction gust m ms price cost irradiance irradiation radiation ghi zenith temperature q kvar "
    "mvar reactive residual error installed rated rating curtailed curtailment shed updated tco tch"
)
_TIME_WORDS = _words("time timestamp datetime date datum zeit zeitstempel fecha utc epoch unix year yyyymmdd")


@dataclass(frozen=True)
class Role:
    kind: str  # load, wind, pv or renewable
    bus: int | None = None
    forecast: bool = False

    def __str__(self) -> str:
        """The NAME of --column."""
        bus = "" if self.bus is None else f"_{self.bus}"
        return f"{self.kind}{bus}{'_forecast' if self.forecast else ''}"


def plain(header: str) -> str:
    """Lower-case words and numbers, without accents or punctuation."""
    text = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text.replace("%", " percent ")
    )
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def is_time_header(header: str) -> bool:
    words = plain(header).split()
    return len(words) <= 4 and not _TIME_WORDS.isdisjoint(words)


def header_role(header: str) -> tuple[Role, frozenset[str]] | None:
    """The header's role and the words in it that the role does not explain."""
    words = plain(header).split()
    kinds = {kind for kind, names in _KINDS.items() if not names.isdisjoint(words)}
    is_capacity = "capacity" in words and "factor" not in words
    if not kinds or is_capacity or not _OTHER_QUANTITIES.isdisjoint(words):
        return None
    if "load" in kinds and len(kinds) > 1:
        return None
    kinds = kinds - {"renewable"} or kinds
    kind = kinds.pop() if len(kinds) == 1 else "renewable"
    rest = [word for word in words if word not in _FILLER.union(_FORECAST, *_KINDS.values())]
    forecast = not _FORECAST.isdisjoint(words)
    if len(rest) == 1 and re.fullmatch(r"[0-9]{1,18}", rest[0]):
        return Role(kind, int(rest[0]), forecast), frozenset()
    if "last" in words and rest:  # German for load, but more often English
        return None
    return Role(kind, None, forecast), frozenset(rest)


def stated_unit(header: str) -> str | None:
    """share, percent, or a unit of power or energy in lower case."""
    text = plain(header)
    if re.search(r"\b(percent|pct)\b", text):
        return "percent"
    if re.search(r"\b(p ?u|per unit|share|capacity factor)\b", text) or re.search(r"[\[(]-[\])]", header):
        return "share"
    match = re.search(r"\b([kmg]wh?|wh?$)\b", text)
    return match[1] if match else None


def title_unit(title: str) -> str | None:
    """The unit that a title gives for all values. "A 2 MW turbine" gives none."""
    units = {
        "".join(found).lower()
        for found in re.findall(
            r"(?:\bin |[Uu]nits?\W+|[\[(])([kMG]Wh?)\b|\b([kMG]Wh?) (?:readings|values)", title
        )
    }
    return units.pop() if len(units) == 1 else None
