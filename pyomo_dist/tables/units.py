"""Units that a file states beside its numbers or under its headings. None is converted."""

import re
from functools import lru_cache

from . import cells

CURRENCY = r"(?:us|au?|ca?|nz|r)?\$|[€£¥₹₩]|\b(?:usd|eur|gbp|aud|cad|nzd|chf|sek|nok|dkk|jpy|inr)\b"
SPELLINGS = {
    CURRENCY: " money ",
    r"¢|\b(?:ct?|p|cents?|pence)\b(?!\.?u)": " cents ",
    r"/": " per ",
    r"%|percent": " pct ",
    r"°|degrees?": " deg ",
    r"ω|ohms": " ohm ",
    r"[µμ]": "u",
    r"p\.u|per.unit|factor|multiplier": " pu ",
    r"hours?|\bhrs?\b": " h ",
    r"\bamp(?:ere)?s?\b": " a ",
    r"\bvolts?\b": " v ",
    r"seconds?|\bsec\b": " s ",
}
WORD = r"[km]?(?:w|var|va|v|a|ohm)h?|kw2h|pu|pct|ppm|deg|rad|k?m|k?ft|mi|miles?|u?s|nf|h|min"
ANY_UNIT = re.compile(rf"(?:per_)?(?:{WORD}|money|cents)(?:_per_(?:{WORD}))?")
IN_HEADING = re.compile(rf"(?:^|_)((?:{WORD})(?:_per_km)?)\d?$")
NO_UNIT = re.compile(
    r"[\W_]*(?:n/a|none|units?|text|name|id|[ymdhs]{2,4}(?:[-:/. T]+[ymdhs]{2,4})+)?[\W_]*",
    re.IGNORECASE,
)
SHARES = re.compile(r"soc.*|.*_(efficiency|pu|scale)|tap\d|pf_min")  # the columns where 90% is 0.9
LONGEST = 30  # characters


@lru_cache(maxsize=4096)
def unit_in(text: str) -> str:
    """The unit that a text is, as headings spell it, or '': '[Ω/km]' is 'ohm_per_km'."""
    text = text.lower() if len(text) <= LONGEST else ""
    for pattern, word in SPELLINGS.items():
        text = re.sub(pattern, word, text)
    return cells.header(text) if ANY_UNIT.fullmatch(cells.header(text)) else ""


def is_filler(text: str) -> bool:
    """Whether a text is what a row of units has for a column with none, such as '-' or 'hh:mm'."""
    return len(text) <= LONGEST and bool(NO_UNIT.fullmatch(text)) and not unit_in(text)


def quantity_of(heading: str) -> str:
    """A heading as the schema spells it, less the element that it may name."""
    return cells.header(heading.partition(":")[0])


def is_share(heading: str, kind: str) -> bool:
    """Whether a column of a kind of table holds factors, where 1 is the whole."""
    name = quantity_of(heading)
    is_factor = kind == "profiles" and not re.search(r"price|hour|_kw|_kvar", name)
    return is_factor or bool(SHARES.fullmatch(name))


def require_unit(text: str, heading: str, kind: str) -> None:
    """Raise ValueError unless a text names the unit that a column is read in."""
    name = quantity_of(heading)
    if re.search(r"price|cost", name):
        per = "kw2h" if name.endswith("kw2h") else "kwh"
        fitting, wanted = ["money", f"money_per_{per}", f"per_{per}", per], f"money per {per}"
    elif is_share(heading, kind):
        fitting, wanted = ["pu", "pct"], "factors"
    elif found := IN_HEADING.search(re.sub(r"hour$", "h", name)):
        fitting, wanted = [found[1]], found[1].replace("_", " ")
    elif name in ("x", "y"):
        return
    else:
        fitting, wanted = [], "plain numbers"
    if unit_in(text) not in fitting:
        raise ValueError(f"{text} is not the unit of this column, which takes {wanted}; convert it")
