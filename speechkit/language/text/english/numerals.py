"""Numbers in words. A list of strings holds alternatives, the likeliest first."""

import re

from speechkit.language.text.english.phrases import Reading, combine, either

_SMALL = re.findall(
    r"\w+",
    """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
    sixteen seventeen eighteen nineteen""",
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = ("", "thousand", "million", "billion", "trillion")
_IRREGULAR_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
_ROMAN = re.compile("(?=.)M{0,2}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_DIGITS = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}


def cardinal(number: int, conjunction: str = "") -> str:
    """A number under 10**15 in words, with `conjunction` where British English has "and"."""
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10 - 2] + (f" {_SMALL[number % 10]}" if number % 10 else "")
    power = (len(str(number)) - 1) // 3
    head, rest = divmod(number, 1000**power if power else 100)
    words = [cardinal(head, conjunction), _SCALES[power] or "hundred"]
    if rest:
        words += [conjunction if rest < 100 else "", cardinal(rest, conjunction)]
    return " ".join(filter(None, words))


def cardinals(number: int) -> list[str]:
    """A number as an amount: with and without "and", from "a hundred", and as "twelve hundred"."""
    if number < 100:
        return [cardinal(number)]
    ways = [cardinal(number), cardinal(number, "and")]
    ways += ["a" + way[3:] for way in reversed(ways) if way.startswith("one ")]
    if 1000 < number < 10000 and number // 100 % 10:
        hundreds, rest = f"{cardinal(number // 100)} hundred", cardinal(number % 100)
        ways += [f"{hundreds} and {rest}", f"{hundreds} {rest}"] if number % 100 else [hundreds]
    return ways


def digit_names(digits: str) -> list[str]:
    """Digits one by one, with "zero" and with "oh"."""
    words = " ".join(_SMALL[int(digit)] for digit in digits)
    return [words, words.replace("zero", "oh")]


def pairs(digits: str) -> list[str]:
    """Two to four digits as in a year or a room number: "nineteen oh five", "two twenty"."""
    head, tail = digits[:-2], digits[-2:]
    if not head:
        return digit_names(tail)[::-1] if tail.startswith("0") else [cardinal(int(tail))]
    if tail == "00":
        return cardinals(int(digits))[-1:] if int(digits) % 1000 else [cardinal(int(digits))]
    return combine(pairs(head)[:1], pairs(tail)[:1])


def digit_group(digits: str) -> list[str]:
    """Up to four digits of a telephone number or a code."""
    names = digit_names(digits)
    doubled = [re.sub(r"\b(\w+) \1\b", r"double \1", way) for way in names]
    tripled = [re.sub(r"\b(\w+) \1 \1\b", r"triple \1", way) for way in names]
    return names + pairs(digits) + doubled + tripled


def read_digits(digits: str) -> Reading:
    """Any number of digits, with a pause allowed after each unless they are one short group."""
    if len(digits) <= 4:
        return (either(*digit_group(digits)),)
    return tuple(either(*digit_names(digit)) for digit in digits)


def read_integer(written: str, *, is_amount: bool = False) -> Reading:
    """Digits, perhaps with commas. Without commas they may be a year or a code, unless `is_amount`."""
    digits = written.replace(",", "")
    is_amount = is_amount or digits != written
    is_code = len(digits) > 9 and not is_amount and not digits.endswith("000")
    if is_code or len(digits) > 15 or (digits.startswith("0") and len(digits) > 2):
        return read_digits(digits)
    number = int(digits)
    if digits.startswith("0"):
        return (either(*(pairs(digits) if number else digit_group(digits)), cardinal(number)),)
    if number >= 10000:
        return _read_thousands(digits, is_amount)
    ways = cardinals(number)
    if is_amount:
        ways += pairs(digits) if number > 100 else []
    else:
        is_year = 1100 <= number < 2000 or 2010 <= number < 2100
        ways = (pairs(digits) + ways if is_year else ways + pairs(digits)) + digit_group(digits)
    return (either(*ways),)


def _read_thousands(digits: str, is_amount: bool) -> Reading:
    """One part for each group of three digits."""
    groups = f"{int(digits):,}".split(",")
    parts = []
    for index, group in enumerate(groups):
        scale, number = _SCALES[len(groups) - 1 - index], int(group)
        ways = combine(cardinals(number), [scale]) if number else [""]
        if index == 0 and number == 1:
            ways.append(f"a {scale}")
        if index and 0 < number < 100:
            ways.append(f"and {ways[0]}")
        if not is_amount:
            ways += digit_group(group)
        if ways != [""]:
            parts.append(either(*ways))
    return tuple(parts)


def read_number(written: str, *, is_amount: bool = False) -> Reading:
    """An integer or a decimal."""
    whole, _, decimals = written.partition(".")
    if not decimals:
        return read_integer(whole, is_amount=is_amount)
    is_small = whole in ("", "0")
    if is_small:
        head: Reading = (either("zero", "", "oh", "naught") if whole else either("", "zero"),)
    else:
        head = read_integer(whole, is_amount=True)
    if len(decimals) > 3:
        return (*head, either("point"), *(either(*digit_names(digit)) for digit in decimals))
    ways = combine(["point"], digit_names(decimals) + pairs(decimals))
    if not is_small and decimals == "5":
        ways.append("and a half")
    if not is_small and len(decimals) == 2:  # a price or a time
        ways += pairs(decimals)[:1]
    if not is_small and not int(decimals):
        ways.append("")
    return (*head, either(*ways))


def ordinal(words: str) -> str:
    """The ordinal of a cardinal in words."""
    head, space, last = words.rpartition(" ")
    return head + space + _IRREGULAR_ORDINALS.get(last, re.sub("y$", "ie", last) + "th")


def plural(words: str) -> str:
    """The plural of a number in words: "nineteen nineties"."""
    return re.sub("y$", "ie", words) + ("es" if words.endswith("x") else "s")


def fractions(numerator: int, denominator: int) -> list[str]:
    """A fraction by its name, as in "three quarters"."""
    names = {2: ["half"], 4: ["quarter", "fourth"]}.get(denominator)
    names = names or [ordinal(cardinal(denominator)).removeprefix("one ")]
    if numerator != 1:
        return combine([cardinal(numerator)], ["halves" if name == "half" else f"{name}s" for name in names])
    return combine(["one", "an" if names[0][0] == "e" else "a", ""], names)


def roman_value(letters: str) -> int:
    """The value of a Roman numeral in capitals, or 0 if it is none."""
    if not _ROMAN.fullmatch(letters):
        return 0
    values = [_ROMAN_DIGITS[letter] for letter in letters]
    return sum(-this if this < after else this for this, after in zip(values, [*values[1:], 0], strict=True))
