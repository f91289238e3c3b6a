"""Which encoding a text file has. A code page is taken only if no other one reads the words as well."""

import re
from typing import NamedTuple

from sharpbound.data.questions import Reading, Unsettled
from sharpbound.data.vocabulary import meaning
from sharpbound.errors import ModelError, shorten
from sharpbound.files import unicode_encoding

# The letters beyond ASCII of the languages that each code page serves, the commonest pages first.
_LATIN = {
    "cp1252": "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áâãàçéêíóôõú àèéìòù æøåé åäöé áðéíóúýþæö àçéèíïòóúü äõöüšž",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıöşüâîû",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
}
_SCRIPTS = {
    "cp1251": "[А-ЯЁІЇЄҐЎЈЉЊЋЂЏ]?[а-яёіїєґўјљњћђџ]+|[А-ЯЁІЇЄҐЎ]+",
    "cp1253": "[Α-ΩΆ-Ώ]?[ά-ρσ-ώ]*ς?|[Α-Ω]+",
    "cp1255": "[א-טיכלמנסעפצ-ת]*[א-ת]",
    "cp1256": "[ء-يپچژکگ]+",
    "cp874": "[ก-ฮเ-ไ][ก-ฺเ-์]*",
}
_DENSE = {  # the signs in everyday use, and the smaller standard that holds only those
    "cp932": ("[ぁ-ヿ一-鿿々Ａ-ｚ０-９A-Za-z]+|[ｦ-ﾟ]{3,}", "shift_jis"),
    "gbk": ("[一-鿿A-Za-z]+", "gb2312"),
    "cp950": ("[一-鿿A-Za-z]+", "big5"),
    "cp949": ("[가-힣A-Za-z]+", "euc_kr"),
}
_SIGNS = set("\xa0€£¥°²µ§©®™·×–—‘’“”„«»…½¼¾№ºª¿¡´•、。・（）　，：")
_WESTERN_HEADER = re.compile(
    rb"\b(fecha|producto|cantidad|precio|ventas|produit|prix|ventes|jour|produto|quantidade|vendas|prodotto|prezzo|"
    rb"giorno|menge|anzahl|preis|aantal|dato|antal|antall)\b",
    re.IGNORECASE,
)
_SAMPLE_BYTES, _SAMPLE_WORDS = 1 << 22, 1000
_ENOUGH_FOR_STATISTICS = 200  # bytes of distinct words
_ONE_LANGUAGE, _SOME_LANGUAGE, _DAMAGED = 3, 2, 1


class Encoding(NamedTuple):
    """`rivals` are code pages that read the file as well as `name` does, but not the same."""

    name: str
    rivals: tuple[str, ...] = ()

    def question(self, texts: list[str]) -> Unsettled | None:
        """What to ask, if any of these texts from the file depends on the choice."""
        for text in (text for text in texts if self.rivals and not text.isascii()):
            raw = text.encode(self.name, "replace")
            spellings: dict[str, str] = {}
            for page in (self.name, *self.rivals):
                spellings.setdefault(raw.decode(page, "replace"), page)
            if len(spellings) > 1:
                ways = [Reading(f"If it says {shorten(s, 40)!r}", {"encoding": page}) for s, page in spellings.items()]
                return Unsettled("the file is not UTF-8, and its code page cannot be told; see --encoding.", ways)
        return None


def encoding_of(data: bytes, chosen: str | None, notes: list[str]) -> Encoding:
    name = chosen or unicode_encoding(data)
    try:
        if name != "utf-8" or not data.isascii():
            data.decode(name)
        return Encoding(name)
    except LookupError:
        raise ModelError(f"unknown encoding {shorten(name, 30)!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
    pages = _code_pages(data) if chosen is None and name == "utf-8" else []
    if not pages:
        raise ModelError(f"line {line} is not {name} text. Name the encoding with --encoding, or save as UTF-8.")
    notes.append(f"The file is not UTF-8 and was read as {pages[0]}. If names look wrong, set --encoding.")
    return Encoding(pages[0], tuple(pages[1:]))


def _code_pages(data: bytes) -> list[str]:
    """The code pages under which the words read best."""
    runs = re.findall(
        rb"[@-~\x80-\xff]+", b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*", data)[:20_000])[:_SAMPLE_BYTES]
    )
    words = list(dict.fromkeys(run for run in runs if not run.isascii()))[:_SAMPLE_WORDS]
    if any(word.decode("utf-8", "ignore").encode() == word for word in words if len(word) > 4):
        return []  # UTF-8 with a stray byte, which no code page reads rightly
    sample, scores = b" ".join(words), {}
    for page in (*_LATIN, *_SCRIPTS, *_DENSE, "cp850", "cp866", "koi8_r", "mac_roman"):
        try:
            data.decode(page)
        except UnicodeError:
            continue
        scores[page] = _score(sample.decode(page, "replace"), page)
    best = [page for page, score in scores.items() if score == max(scores.values())]
    if "cp1252" in best and _WESTERN_HEADER.search(data[:1000]):
        return ["cp1252"]
    if len(best) > 1 and len(sample) >= _ENOUGH_FOR_STATISTICS and not set(best) & set(_LATIN):
        from charset_normalizer import from_bytes

        if (found := from_bytes(sample, cp_isolation=best).best()) is not None and found.encoding in best:
            best.sort(key=lambda page: page != found.encoding)
    return best


def _score(text: str, page: str) -> tuple[bool, int]:
    """Whether the text holds a usual name of a column, and how well it keeps to a language of the code page."""
    stray = any(not (c.isascii() or c.isalpha() or c in _SIGNS or "\u0e31" <= c <= "\u0e4e") for c in text)
    spaced = "".join(" " if c in _SIGNS or (c.isascii() and not c.isalpha()) else c for c in text)
    words = [word for word in spaced.split() if not word.isascii()]
    if page in ("cp850", "mac_roman") or page in _LATIN:
        alphabets = [set(letters) for letters in _LATIN.get(page, _LATIN["cp1252"]).split()]
        used = [{c for c in word.replace("İ", "ı").lower() if not c.isascii()} for word in words]
        fits = all(any(own <= letters for letters in alphabets) for own in used)
        fits &= all(_has_usual_case(word) for word in words)
        one = any(set().union(*used) <= letters for letters in alphabets)
    elif page in _DENSE:
        pattern, standard = _DENSE[page]
        one = all(re.fullmatch(pattern, word) and not re.search("[a-z]", word) for word in words)
        fits = one and text.encode(standard, "ignore").decode(standard) == text
    else:
        fits = one = all(re.fullmatch(_SCRIPTS.get(page, _SCRIPTS["cp1251"]), word) for word in words)
    level = _DAMAGED if stray or not fits else _ONE_LANGUAGE if one else _SOME_LANGUAGE
    telling = any(len(word.encode()) > 4 and meaning(word).sure for word in words[:50])
    return telling and level > _DAMAGED, level


def _has_usual_case(word: str) -> bool:
    """Whether no capital follows a small letter, other than between plain ones."""
    return not any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in zip(word, word[1:]))
