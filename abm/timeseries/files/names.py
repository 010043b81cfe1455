"""What the name of a series says: its words, and whether it is one tariff register or one phase of a meter."""

import re

from abm.timeseries.files.table import words
from abm.timeseries.files.vocabulary import EXPORT_PHRASE, OTHER_PHASE_WORD, PHASE_WORD, SYNONYMS, TARIFF_WORD
from abm.timeseries.units import without_unit

FLOWS = frozenset(("import", "export"))
_SIGN = re.compile(r"^\s*[-+](?!\s*\d)|(?<=[\s(\[_])[-+](?=[^\W\d]\b|[)\]_]|$)|(?<=[^\W\d])[-+](?=[\s(\[)\]_]|$)")
_OBIS = re.compile(r"(?<![\d.])([12])[._]8[._](\d)(?!\d)")


def spelled_signs(text: str) -> str:
    """`text` with 'plus' or 'minus' for a sign that is part of a name, as in 'A+' or '- Imbalance'."""
    return _SIGN.sub(lambda sign: " plus " if "+" in sign[0] else " minus ", text.replace("\u2212", "-"))


def signed_words(text: str) -> list[str]:
    return words(spelled_signs(text))


def plain_words(text: str) -> list[str]:
    """The words of a name, with 'import' and 'export' for their synonyms and their OBIS codes, such as 1.8.1."""
    text = _OBIS.sub(
        lambda m: f" {'import' if m[1] == '1' else 'export'} {'total' if m[2] == '0' else 't' + m[2]} ", text
    )
    found = []
    for word in signed_words(text):
        stem = word.rstrip("0123456789")
        is_flow = SYNONYMS.get(stem, stem) in FLOWS
        found += [SYNONYMS.get(stem, stem), *filter(None, [word[len(stem) :]])] if is_flow else [word]
    # Meters write A+ and P+ for the active energy and power that is imported.
    for sign, flow in (("plus", "import"), ("minus", "export")):
        if re.search(rf"\b(?:[ap] {sign}|{sign} [ap])\b", " ".join(found)):
            found.append(flow)
    return list(dict.fromkeys(word for word in found if word in FLOWS)) + [w for w in found if w not in FLOWS]


def flow_of(name: str) -> str | None:
    """'import' or 'export', also for 'Feed-in' and for the OBIS codes of power and load profiles, such as 1.29.0."""
    if code := re.search(r"(?<![\d.])([12])\.(?:[4579]|29)\.0(?![\d.])", name):
        return "import" if code[1] == "1" else "export"
    return "export" if EXPORT_PHRASE.search(name) else next((w for w in plain_words(name) if w in FLOWS), None)


def _without(pattern: re.Pattern[str], name: str) -> str | None:
    rest, count = pattern.subn("", " ".join(plain_words(without_unit(name))))
    return " ".join(rest.split()) if count else None


def register_stem(name: str) -> str | None:
    """What the tariff registers of one flow have in common, such as 'import' for 'Import T1 kWh'."""
    return _without(TARIFF_WORD, name)


def phase_stem(name: str, patterns: tuple[re.Pattern[str], ...] = (PHASE_WORD, OTHER_PHASE_WORD)) -> str | None:
    """What the phases of one meter have in common, such as 'power' for 'Power L1 (W)'."""
    spaced = re.sub(r"(?<=[a-z])(?=L[123]|Phase)", " ", name)
    return next((stem for pattern in patterns if (stem := _without(pattern, spaced)) is not None), None)


def numbered_stem(name: str) -> str | None:
    """As `register_stem`, for 'Import 1' and 'Import 2', which could also be two homes."""
    stem = _without(re.compile(r"\b0?[1-4]$"), name)
    return stem if stem and FLOWS & set(stem.split()) else None
