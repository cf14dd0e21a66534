"""Readings of figures: numbers, money, dates, times, measures and telephone numbers."""

import re
from collections.abc import Callable

from speechkit.language.text.english import numerals, tables
from speechkit.language.text.english.numerals import cardinal, cardinals, ordinal, pairs, read_number
from speechkit.language.text.english.phrases import Part, Reading, combine, either, spell
from speechkit.language.text.english.tokens import Context

Match = re.Match[str]

_NUMBER = r"(?:(?:\d{1,3}(?:,\d\d){0,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+)"
_SIGN = "|".join(map(re.escape, sorted(tables.CURRENCIES, key=len, reverse=True)))
_SCALE = "|".join(sorted([*tables.SCALES, *tables.SCALE_WORDS], key=len, reverse=True))
_WORD_END = r"(?![^\W\d_])"
_MONEY = rf"({_SIGN})\.?({_NUMBER})(?:-(?:{_SIGN})?({_NUMBER}))?(?:-?((?i:{_SCALE})){_WORD_END})?"
_MERIDIEM = r"(?i:[ap]\.?m)\b"


def read_figures(text: str, start: int, context: Context) -> tuple[Reading, int] | None:
    """The reading of the figures at `start` in `text` and where they end, or None if there are none."""
    for pattern, read in _RULES:
        match = pattern.match(text, start)
        if match and (reading := read(match, context)):
            return reading, match.end()
    return None


def read_unit(unit: str, amount: str, context: Context) -> Part:
    """What `unit` is called after the figures `amount`, or () if it is no unit."""
    key = unit.lower()
    if re.fullmatch(_MERIDIEM, key):
        return either(spell(key), *(["am"] if unit == "am" and unit == context.token.text else []))
    if unit in tables.CURRENCIES and unit.isalpha():
        return either(tables.CURRENCIES[unit].plural, tables.CURRENCIES[unit].singular, spell(unit))
    if key not in tables.UNITS:
        return ()
    many, one, *others = tables.UNITS[key]
    names = [one, many, *others] if amount == "1" else [many, one, *others]
    if key.isascii() and key.isalpha():
        names.insert(0 if len(unit) == 1 and unit.isupper() else len(names), spell(key))
        if len(key) > 1 and context.is_known(key) and re.search("[aeiou]", key):
            names.append(key)
    return either(*names)


def currency_after_scale(context: Context) -> Reading:
    """The "dollars" of "$5 million", when the token is "million"."""
    money = re.fullmatch(rf"[-+~]?{_MONEY}", context.before.text)
    if not money or money[4] or context.before.trail or not _is_scale(context.token.text):
        return ()
    currency = tables.CURRENCIES[money[1]]
    return (either(currency.plural, currency.singular, ""),)


def _is_scale(text: str) -> bool:
    return text.lower().partition("-")[0] in tables.SCALE_WORDS


def _money(match: Match, context: Context) -> Reading:
    sign, amount, upper, scale = match.groups()
    currency = tables.CURRENCIES[sign]
    names = [currency.plural, currency.singular, *{"$": ["bucks"], "£": ["quid"]}.get(sign, [])]
    if sign.startswith("US"):
        names.append("u. s. dollars")
    reading = read_number(amount, is_amount=True)
    if upper:
        reading += (either("to", f"{currency.plural} to", "and"), *read_number(upper, is_amount=True))
    if scale:
        scales = tables.SCALES.get(scale.lower(), [scale.lower()])
        return (*reading, either(*scales, *([spell(scale)] if len(scale) == 1 else [])), either(*names, ""))
    if match.end() == len(match.string) and not context.token.trail and _is_scale(context.after.text):
        return _with_article(reading)
    whole, _, cents = amount.partition(".")
    if upper or len(cents) not in (0, 2):
        return (*reading, either(*names, ""))
    units = read_number(whole or "0", is_amount=True)
    if whole == "1":
        units, names = _with_article(units), [currency.singular, *(["buck"] if sign == "$" else [])]
    if cents in ("", "00"):
        return (*units, either(*names, ""))
    cent_names = [currency.cent if cents == "01" else currency.cents, *(["p."] if sign == "£" else [])]
    change = combine([cardinal(int(cents))], cent_names)
    if whole in ("", "0"):
        return (either(*change, *combine(["zero point", "point"], pairs(cents)[:1], names[:1])),)
    decimal = f"point {numerals.digit_names(cents)[0]} {currency.plural}"
    return (*units, either(*names, ""), either(*combine(["and", ""], change), pairs(cents)[0], decimal))


def _with_article(reading: Reading) -> Reading:
    return (either("one", "a"),) if reading == (either("one"),) else reading


def _day_and_month(day: int, month: int) -> list[str]:
    if not (1 <= day <= 31 and 1 <= month <= 12):
        return []
    name, nth = tables.MONTHS[month - 1], ordinal(cardinal(day))
    return [f"{name} {nth}", f"the {nth} of {name}", f"{name} the {nth}", f"{nth} of {name}"]


def _date(match: Match, context: Context) -> Reading:
    first, separator, second, year = match.groups()
    ways = _day_and_month(int(second), int(first)) + _day_and_month(int(first), int(second))
    if not ways:
        return ()
    figures = [f"{cardinal(int(first))} {cardinal(int(second))}", f"{pairs(first)[0]} {pairs(second)[0]}"]
    mark = {".": "point", "/": "slash", "-": "dash"}[separator]
    figures.append(f"{cardinal(int(first))} {mark} {cardinal(int(second))} {mark}")
    if len(year) == 4:
        return (either(*ways, *figures), *read_number(year))
    return (either(*ways, *figures), either(*pairs(year), *pairs(f"20{year}"), *pairs(f"19{year}")))


def _iso_date(match: Match, context: Context) -> Reading:
    year, month, day = match.groups()
    ways = _day_and_month(int(day), int(month))
    if not ways:
        return ()
    (years,) = read_number(year)
    return (((), *years[:3]), either(*ways, *combine(pairs(month), pairs(day))), (*years[:3], ()))


def _time(match: Match, context: Context) -> Reading:
    hour, minute = int(match[1]), int(match[3])
    is_followed = re.match(_MERIDIEM, match.string[match.end() :] or context.following)
    if hour > 24 or (match[2] == "." and not is_followed):
        return ()
    clock, next_clock = cardinal(hour % 12 or 12), cardinal(hour % 12 + 1)
    hours = list(dict.fromkeys([cardinal(hour), clock, pairs(match[1])[0]]))
    if minute == 0:
        ways = [clock, f"{clock} o'clock", *hours, f"{pairs(match[1])[0]} hundred", f"{hours[0]} oh oh"]
        ways[2:2] = {0: ["midnight"], 12: ["noon"], 24: ["midnight"]}.get(hour, [])
    else:
        ways = combine(hours, pairs(match[3]))
        gap = min(minute, 60 - minute)
        gaps = {15: ["quarter", "a quarter"], 30: ["half"]}.get(gap, [cardinal(gap)])
        ways += combine(gaps, [f"past {clock}", f"after {clock}"] if minute <= 30 else [f"to {next_clock}"])
        ways += combine(hours[:1], ["", "to", "verse"], [cardinal(minute)])
    if not match[4]:
        return (either(*ways),)
    seconds = cardinal(int(match[4]))
    duration = combine(hours[:1], ["hour" if hour == 1 else "hours"], [cardinal(minute)], ["minutes"])
    tail = either(*pairs(match[4]), f"and {seconds} seconds", f"{seconds} seconds", "")
    return (either(*ways[:8], *duration), tail)


def _telephone(match: Match, context: Context) -> Reading:
    groups = re.findall(r"\d+", match[0])
    if len(groups) == 2 and groups[1].endswith("00") and groups[0].endswith("0"):
        return ()  # a range, such as 500-1000
    reading: Reading = ()
    for group in groups:
        if reading and len(groups) == 2:  # or a range after all
            reading += (either("", "to"), either(*numerals.digit_group(group), *cardinals(int(group))))
        elif len(groups) == 2:
            reading += (either(*numerals.digit_group(group), *cardinals(int(group))),)
        else:
            reading += numerals.read_digits(group)
    return reading


def _dotted(match: Match, context: Context) -> Reading:
    """A version, a section or a network address."""
    first, *others = map(read_number, match[0].split("."))
    return first + tuple(part for number in others for part in (either("point", "dot", ""), *number))


def _decimal_comma(match: Match, context: Context) -> Reading:
    """A number as much of the world writes it, such as 1,5, or else a list of two."""
    fraction = either(*numerals.digit_names(match[2]), cardinal(int(match[2])))
    return (*read_number(match[1]), either("point", "comma", ""), fraction)


def _height(match: Match, context: Context) -> Reading:
    feet, inches = read_number(match[1]), read_number(match[2], is_amount=True)
    return (*feet, either("foot", "feet", "", "minutes"), *inches, either("", "inches", "seconds"))


def _fraction(match: Match, context: Context) -> Reading:
    whole, top, bottom = match[1], int(match[2]), int(match[3])
    is_proper = 0 < top < bottom
    names = numerals.fractions(top, bottom) if is_proper else []
    added = [f"and {name}" for name in sorted(names, key=lambda name: not name.startswith("a"))]
    if whole:
        return (*read_number(whole), either(*added, *names)) if is_proper else ()
    figures = combine([cardinal(top)], ["", "over", "out of", "slash"], [cardinal(bottom)])
    if context.previous.isdigit():
        names = added[:2] + names
    if names and "⁄" in match[0]:  # typed as one character, so no date or score
        return (either(*names),)
    dates = _day_and_month(bottom, top)[:1] + _day_and_month(top, bottom)[1:2]
    return (either(*(names + figures if bottom <= 10 else figures[:1] + names + figures), *dates),)


def _is_month(word: str) -> bool:
    return word in tables.MONTHS or word in tables.MONTH_ABBREVIATIONS


def _days(day: int, context: Context) -> list[str]:
    """The readings of a number as a day of the month, if a month's name is beside it."""
    if not 1 <= day <= 31:
        return []
    nth = ordinal(cardinal(day))
    ways = [nth, f"the {nth}"] if _is_month(context.previous) else []
    if _is_month(context.following):
        ways += combine([""] if context.previous == "the" else ["the", ""], [nth], ["of", ""])
    return ways


def _ordinal(match: Match, context: Context) -> Reading:
    number = int(match[1].replace(",", ""))
    ways = [ordinal(way) for way in cardinals(number)]
    ways += [way.removeprefix("one ") for way in ways if number >= 100]
    if context.previous != "the" and (context.following == "of" or context.previous in tables.RULERS):
        ways.append(f"the {ways[0]}")
    return (either(*ways, *_days(number, context)),)


def _decade(match: Match, context: Context) -> Reading:
    digits = match[1]
    ways = [numerals.plural(way) for way in pairs(digits)]
    if digits == "00":
        ways = ["two thousands", "zeros"]
    ways += [way.removeprefix("one ") for way in ways]
    if len(digits) < 4 and "'" not in match[0] + context.token.lead:
        ways.append(f"{cardinal(int(digits))} {'second' if digits == '1' else 'seconds'}")
    return (either(*ways, f"{pairs(digits)[0]} s."),)


def _number(match: Match, context: Context) -> Reading:
    written, text = match[0], match.string
    suffix = text[match.end() : match.end() + 8].lower()
    is_amount = (
        (len(suffix) > 1 and suffix in tables.UNITS)
        or suffix.endswith(("%", "¢", "€", "$", "£"))
        or context.following in tables.SCALE_WORDS
    )
    reading = read_number(written, is_amount=is_amount)
    if written == "0" and re.fullmatch(r"\d{1,3}[-:]\d{1,3}", text):
        return (either("zero", "nil", "nothing", "oh", "love"),)
    if written == "0":
        return (either("zero", "oh", "naught"),)
    if len(written) <= 2 and written.isdigit() and (days := _days(int(written), context)):
        return (either(*days, cardinal(int(written))),)
    if re.fullmatch(r"[1-9]\d{0,2} \d{3}", f"{text} {context.following}") and not context.token.trail:
        return (*reading, either("", "thousand", "thousand and", "million"))  # a space may part thousands
    if written == "1" and is_amount:
        return _with_article(reading)
    if text == written and context.previous in tables.SYMBOLS and context.before.text in tables.CURRENCIES:
        return (*reading, either(*tables.SYMBOLS[context.previous], ""))
    if text == written and context.token.trail.startswith(("'", '"')) and not context.token.lead:
        marked = ("inches", "inch") if context.token.trail[0] == '"' else ("feet", "foot")
        return (*reading, either("", *marked))  # or the mark closes a quotation
    return reading


_RULES: list[tuple[re.Pattern[str], Callable[[Match, Context], Reading]]] = [
    (re.compile(pattern), read)
    for pattern, read in [
        (_MONEY, _money),
        (r"(\d{4})[-/](\d\d)[-/](\d\d)(?!-?\d)", _iso_date),
        (r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![-/.]?\d)", _date),
        (r"(\d\d?)([:.])([0-5]\d)(?::([0-5]\d))?(?!\d)", _time),
        (
            r"(?:\d{1,4}-){1,4}\d{2,4}-\d{3,}|\d{3}\.\d{3}\.\d{4}|\d{3}\)?-?\d{3}-\d{4}|\d{3}-\d{4}(?!\d)",
            _telephone,
        ),
        (r"\d{1,4}(?:\.\d{1,4}){2,}(?!\d)", _dotted),
        (r"(\d\d?)'-?(\d\d?(?:\.\d)?)(?!\d)", _height),
        (
            r"(?:(\d{1,4})[ -](?=\d[/⁄]))?(\d{1,3})[/⁄](\d{1,3}|1000)(?![\d/])(?:(?:st|nd|rd|th)s?\b)?",
            _fraction,
        ),
        (rf"(\d{{1,3}}(?:,\d{{3}}){{1,3}}|\d{{1,9}})(?i:st|nd|rd|th){_WORD_END}", _ordinal),
        (r"(\d{1,4})'?[sS]\b", _decade),
        (r"(?<![\d,])(\d{1,9}),(\d\d?)(?!,?\d)", _decimal_comma),
        (_NUMBER, _number),
    ]
]
