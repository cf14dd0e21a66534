"""Telling when a text is plainly in another language than English."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from speechkit.language.text.english.tables import word_set
from speechkit.language.text.english.tokens import is_other_script, parse_token, without_accents

# Frequent words that are rare in other languages, so not "a", "in", "is", "to", "was" or "die".
_ENGLISH = word_set(
    """the and that with this you it she they his him not have has had from are were would should could
    what which who when where there their your our been but or if say says said again please word these
    those them than then some any about into its it's don't i'm can cannot does did how why one two three
    of be up out now very just like"""
)
_WEAKLY_ENGLISH = word_set("a i in is to was for on at as an by he we my me no so do all will")
_NAME_PARTICLES = word_set("al da de del della der di dos du el la las le les lo los ten van von y")

# Frequent words of each language that are not ordinary English words.
_FOREIGN = {
    "German": """der das und ist nicht ein eine einen einem einer ich sie es wir zu mit auf für von dem des im
        sich auch wird werden sind oder aber wie nach bei aus wenn kann nur noch ihr mir sehr zum zur dass
        haben habe heute keine kein wurde uns dann alle wo als vom über diese dieser mich dich ihm sein schon
        hier muss gibt geht ihnen guten bitte danke""",
    "French": """le la les de des du un une et est je il elle nous vous ils ne pas que qui dans sur avec ce
        cette au aux en sont mais ou où être été à très suis mon sa ses se peut tous tout mes comme fait cela
        leur bien quand bonjour merci c'est l' d' n' qu' j' s'""",
    "Spanish": """el la los las de del un una y es que en por para con se su al lo como más pero muy está este
        esta mi yo tengo puede ha han cada también cuando hay sus nos todo fue qué cómo dónde estás hola
        gracias""",
    "Portuguese": "o os de da dos das um uma e é que em na não para com por se ao mais muito eu foi está ser",
    "Italian": """il la le lo gli di del della dei un una e è che non con si da sono nel nella al alla più ho
        mi ma questo molto essere anche alle delle ha io sei cosa grazie all' l' dell' d' un'""",
    "Dutch": """de het een en van ik je niet dat op te zijn voor er maar ook aan bij naar wordt worden kan
        geen deze dit wij ze hij heeft heb uit als zich veel nog dan wel hoe zo mijn hebben goed""",
    "Scandinavian": "och og att är er det en ett et som på inte ikke jag jeg av af för til med har kan vi å",
    "Slavic": """je se na v ve z ze s k že ale jak jako pro není jsem jsou byl nebo od po za si nie się w jest
        że dla czy u da su sa ako mám máte jsme bude tak už když také při pak jen""",
    "Indonesian": """yang dan di ke dari ini itu tidak untuk dengan saya kami kita adalah akan ada pada dalam
        atau bisa dapat sudah anda sangat tak juga oleh karena mereka ia dia aku kamu apa telah lebih harus
        sampai""",
    "Japanese": """wa ga wo o ni de mo ka ne desu masu watashi kore sore kara deshita gozaimasu kudasai shite
        anata nani kono sono doko arimasu imasu arigatou""",
    "Finnish": "ja ei se että ole oli kun tai mutta minä hän ovat voi tämä",
    "Hungarian": "az és nem egy hogy van meg ez vagy csak",
    "Turkish": "bir ve bu için ile da de çok değil daha var olarak",
    "Romanian": "și şi de la în nu cu un o este pe să care pentru din",
    "Swahili": "na ya wa kwa ni za katika la cha kuwa hii",
    "Tagalog": "ang ng sa na mga ay ako hindi ko",
    "Latin": "et est non ad cum ut sed qui quae quod sunt ex",
}
_FOREIGN_WORDS = [word_set(words) for words in _FOREIGN.values()]
_ANY_FOREIGN = frozenset[str]().union(*_FOREIGN_WORDS)

_WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")
_ACCENTED = re.compile("[ß-öø-žạ-ỹ]")
_MAX_TOKENS = 5000  # sampled evenly from a longer text


def is_plainly_not_english(tokens: Sequence[str], is_known: Callable[[str], bool]) -> bool:
    """Whether `tokens` are in another script or language. In doubt, and for any English, False.

    Unknown words alone prove nothing, since they may be names, jargon or nonsense. They count only where
    English's frequent words are missing, and another language's frequent words or accents are there.
    """
    parsed = [parse_token(token) for token in tokens[:: 1 + len(tokens) // _MAX_TOKENS]]
    texts = [token.text for token in parsed if not token.text.startswith(("[", "<", "{", "("))]
    other_script = sum(map(_words_in_other_script, texts))
    typed = [word for text in texts for word in re.split("[-—]", text) if _WORD.fullmatch(word)]
    typed = [word for word in typed if not any(map(is_other_script, word))]
    counts = Counter(word.lower() for word in typed)
    english = sum(counts[word] for word in _ENGLISH)
    if other_script > len(typed) + 4 * english:
        return True
    if english > 0.08 * len(typed) or len(counts) < 3:
        return False
    punctuated_share = sum(bool(token.trail) for token in parsed[:-1]) / max(len(parsed) - 1, 1)
    return _has_foreign_words(typed, cache(is_known), punctuated_share)


def _has_foreign_words(typed: list[str], is_known: Callable[[str], bool], punctuated_share: float) -> bool:
    """Whether words in Latin letters, few of them frequent in English, are of another language."""
    # Where letter case tells anything, words with capitals may be names.
    has_case = any(word.islower() for word in typed)
    common = {word.lower() for word in typed if word.islower() or (not has_case and word.isupper())}
    common |= {typed[0].lower()} & _ANY_FOREIGN
    longer = {word for word in common if len(word) > 1}
    unknown = {word for word in longer if not is_known(word) and not is_known(word.removesuffix("'s"))}
    is_list = punctuated_share > 0.3  # of dishes, say, which English borrows freely
    is_prose = len(typed) >= 30 and punctuated_share > 0.03 and not is_list
    if is_prose and len(unknown) >= max(15, 0.75 * len(longer)):
        return True  # a language whose frequent words are not listed

    accented = {word for word in unknown if _ACCENTED.search(word) and not is_known(without_accents(word))}
    elisions = {word.partition("'")[0] + "'" for word in unknown if "'" in word}
    frequent = max(((common | elisions) & words for words in _FOREIGN_WORDS), key=len)
    letters = {word for word in frequent if len(word) == 1 and word.isascii()}  # these may be spelt
    marked = (frequent - letters) | accented
    if sum(word.lower() in marked for word in typed) < 0.05 * len(typed):
        return False
    if len((unknown | frequent) & longer) < 0.45 * len(longer):
        return False
    if len(marked - _NAME_PARTICLES) + len(unknown - frequent) < (2 if has_case else 3):
        return False
    evidence = len(frequent - letters) + min(len(accented), 3) + 0.5 * bool(letters)
    evidence += 0.5 * (min(len(unknown - frequent), 4) - min(len(common & _WEAKLY_ENGLISH), 2))
    return evidence >= (4.5 if is_list else 2.5)


def _words_in_other_script(text: str) -> float:
    """Roughly how many words of another script `text` holds, counting those with no spaces between them."""
    if text.isascii():
        return 0
    letters = [letter for letter in text if is_other_script(letter)]
    if any(unicodedata.east_asian_width(letter) == "W" for letter in letters):
        return max(1, len(letters) / 2)
    is_word = len(letters) > 1 and 2 * len(letters) > sum(map(str.isalpha, text))  # not a symbol, nor IPA
    return max(1, len(letters) / 6) if is_word else 0
