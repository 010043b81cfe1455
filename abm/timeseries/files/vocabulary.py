"""What cells look like, and the words by which tables in English, German, Dutch and French explain themselves."""

import re

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan jän ene gen", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mei maj mag",
            "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov",
            "dec dez déc dic des",
        ),
        start=1,
    )
    for name in names.split()
}  # fmt: skip

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-zéû]*\.?"
# These two patterns also serve Arrow, whose RE2 has no look-around.
WEEKDAY = r"[^\x00-\x2d\x2f-\x40_|]{1,13}(?:-feira)?,? "
"""Any word, since no list has every language."""
DATE = (
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d{2})"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.| de)?[ -]?{_MONTH}(?: de)?[ ,-]*(?:\d{{4}}|\d{{2}})"
    rf"|{_MONTH} \d{{1,2}}(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
)
BEFORE_CLOCK = r"\(?[^\W\d_]{1,13}[.,)]* (?=\d\d?[:.h]\d\d)"
"""A weekday, or a word for 'at'."""
_STAMP = re.compile(
    rf"({WEEKDAY})??{DATE}(?:(?:[t_:]|,? +|,)(?:{BEFORE_CLOCK})?[-\u2013\d][^,;|\t]{{0,60}}|\d\d|\d{{4}}|\d{{6}})?",
    re.I,
)
_NUMBER = re.compile(r"(?:=\")?[-+\u2212\u2013(]?[€$£]? ?-?[.,]?\d[\d.,'\u2019\s]*(?:e[-+]?\d+)?[-)]?", re.I)
_CELL_UNIT = r"\s*(?:€|°[CF]|[kKM]?Wh?|(?:EUR|€|ct|k?g)/[kM]Wh|EUR)"
CELL_UNIT = re.compile(rf"(?<=\d)({_CELL_UNIT})$")


def _any_word(alternatives: str) -> re.Pattern[str]:
    """Matches whole words, also in snake_case and CamelCase."""
    return re.compile(rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))(?i:{alternatives})(?![a-zà-ÿ])")


TIME_WORD = re.compile(
    r"time(?! ?zone)|date|datum|zeit(?!zone)|tijd(?!zone)|stamp|epoch|unix|period|interval|mtu|horodat|heure|fecha"
    r"|changed|^(?:data|dato|hora|ora|tid|czas|aika)$|(?:dd|yy)\W?mm\W?(?:dd|yy)"
    r"|(?<![a-z])(?:ts|t|dt|utc|day|dag|tag|hours?|start|begin|from|van|von|end)(?![a-z])",
    re.I,
)
START_WORD = _any_word("start|starts|starting|begin|beginn|beginning|from|van|von|début|debut|startdatum|starttijd")
END_WORD = _any_word("end|ends|ending|endtime|ende|enddatum|to|until|till|tot|bis|eind|einde|einddatum|eindtijd|fin|he")
HOUR_WORD = _any_word("hours?|hr|hh|he|uur|stunde|heure|hora|ora|timme|tunti|godzina")
SLOT_WORD = _any_word("period[eo]?|interval|isp|ptu|slot|quarter|kwartier|viertelstunde")
NAME_WORD = _any_word(
    "id|ean|register|sensor|meter|household|home|house|customer|klant|name|variable|series|channel|category|"
    "direction|zone|area|country|region|mpan|lclid|dataid"
)
READING_WORD = re.compile(r"cumul|kumul|reading|meterstand|z(?:ä|ae)hlerstand|counter|lifetime|[12]\.8\.\d", re.I)
MONEY_WORD = _any_word("costs?|kosten|price|prijs|preis|prix|bedrag|betrag")
UNIT_WORD = re.compile(r"units?|uom|unites?|unita|unidade?|\w*(?:eenheid|einheit|enhe[dt]|yksikko)|jedno[st]+ka")
ZONE_WORD = re.compile(
    r"time.?zone|zeitzone|tijdzone|aikavy|tids[sz]one?|fuseau|fuso|zona horaria|(?:utc|gmt).?offset$|^\W*tz\b", re.I
)
ATTRIBUTE_WORD = _any_word(
    "post.?code|postal|zip|plz|lat|latitude|lon|longitude|altitude|capacity|serial|status|quality|flag|version"
)
NO_USE = "geen verbruik|no consumption|kein verbrauch|pas de consommation|aucune consommation"
TOTAL_WORD = re.compile(
    r"\W*(?:sub|grand |day |daily )?(?:tot|sum|som|gesamt|tagess|yhteens|i alt|razem|celkem|mean|aver|avg|min|max"
    r"|mittel|gemid)",
    re.I,
)

SYNONYMS = {
    **dict.fromkeys(("offtake", "afname", "levering", "bezug", "netzbezug", "prelevement"), "import"),
    **dict.fromkeys(("imported", "imports", "soutirage", "prelievo", "uttag", "uttak", "pobor", "odber"), "import"),
    **dict.fromkeys(("exported", "exports", "immissione", "inyeccion", "inmatning", "innmating"), "export"),
    **dict.fromkeys(("eksport", "oddanie", "injecao", "vertido", "vertida", "excedente", "excedentes"), "export"),
    **dict.fromkeys(("injection", "injectie", "teruglevering", "einspeisung", "netzeinspeisung"), "export"),
}
TARIFF_WORD = re.compile(
    r"\b(?:t[1-4]|tari(?:ff?|ef) ?[1-4]|dag|nacht|day|night|tag|jour|nuit|ht|nt|hp|hc|(?:off ?)?peak|piek|dal"
    r"|normaa?l|low|high|laag|hoog|(?:register|rate|telwerk|zahlwerk) ?[a-z]?[1-9])\b"
)
PHASE_WORD = re.compile(r"\b(?:(?:phase|fase|phs?) ?(?:l?[123]|[abcrstuvw])|l[123]|[abc] phase)\b")
OTHER_PHASE_WORD = re.compile(
    r"\b(?:(?:phase|fase?|faza|faze|vaihe) ?(?:l?[123]|[abcrst]|i{1,3})|(?:red|yellow|white|blue) phase|p?l[123]n?)\b"
)
MAY_BE_PHASE = re.compile(r"(?:(?:active )?power|p|line|leistung|vermogen|puissance) ?[123abc]")
ONE_METER = frozenset(
    (
        *("total", "totaal", "totale", "sum", "summe", "gesamt", "min", "minimum", "max", "maximum", "avg", "average"),
        *("forecast", "prognose", "consumption", "verbrauch", "verbruik", "consumo", "consommation", "delivered"),
        *("received", "erzeugung", "opwek", "generacion", "produzione", "soc", "cos", "rssi"),
        *("forbruk", "forbrug", "forbrukning", "produksjon", "produktion", "kulutus", "tuotanto", "pientuotanto"),
        *("myynti", "zuzycie", "produkcja", "spotreba", "vyroba", "producao", "produccion", "productie"),
        *("uberschuss", "eigenverbrauch", "eigendeckung", "autoconsumo", "autocons", "restnetzbezug"),
    )
)
"""Words that tell one meter's columns apart, and not households."""
EXPORT_PHRASE = re.compile(r"feed.?in|fed.?in|vertid[oa]|excedente|to.grid", re.I)
END_NOTE = re.compile(
    r"(?:stamps?|times?|zeitstempel|tijden)\b.{0,40}\b(?:ends?|ende|einde) (?:of|des|der|van) (?:\S+ ){0,3}"
    r"\w*(?:interval|period|slot|hour|stunde|kwartier)|(?:interval|period|hour).ending",
    re.I,
)
NOT_A_HOME = frozenset(("pv", "solar", "generation", "production", "battery", "price", "temperature"))
SIGNS = frozenset(("plus", "minus"))
NOT_POWER = frozenset(("voltage", "reactive", "current", "frequency", "resistance", "impedance", "factor"))


def is_stamp(cell: str) -> bool:
    """Whether a cell is a written date, with or without a time."""
    return len(cell) < 100 and bool(_STAMP.fullmatch(" ".join(cell.split())))


def has_weekday(cell: str) -> bool:
    found = _STAMP.fullmatch(" ".join(cell.split()))
    return bool(found and found[1])


def is_numeric_stamp(cell: str) -> bool:
    """Whether a cell could be an epoch time, an Excel date or the year of a date that is spread over columns."""
    return bool(re.fullmatch(r"(?:[1-9]\d{8,18}|[2-7]\d{4})(?:[.,]\d+(?:e0)?)?|1\.\d+[eE]\+?\d\d?|(?:19|20)\d\d", cell))


def is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER.fullmatch(CELL_UNIT.sub("", cell)))
