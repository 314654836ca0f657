"""Files as text, and names and numbers as people spell them."""

import codecs
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

MAX_BYTES = 20 * 2**20

GREEK = {"β": "beta", "ß": "beta", "ρ": "rho", "ν": "nu", "σ": "sigma", "γ": "gamma"}
GREEK |= {"δ": "delta", "μ": "mu", "τ": "tau", "λ": "lam", "ε": "epsilon", "ω": "size"}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d*)?"
)
MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
DATE = re.compile(
    rf"\d+[-/. ]+{MONTH}([-/ ]\d+)?|{MONTH}[-/ ]\d+(, \d+)?"
    r"|\d+(?P<by>[-/.])\d+(?P=by)\d+([ t][\d:]+)?|(19|20)\d\d-(0?\d|1[0-2])|0\d-\d+|\d+-0\d"
)
RANGE = re.compile(r"[\d.,/]*\d%? ?(-|—|\.\.\.?|…|to|±|\+-|\+/-) ?[\d.,/]*\d%?")
MISSING = ("NA", "N/A", "n/a", "NaN", "<NA>")
"""In a column of numbers, these are empty cells."""


class Uncalculated(str):
    """A workbook's formula that has no value yet."""


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_text(path: Path, encoding: str | None, notes: list[str], *, free_text: bool) -> str:
    """Decode a file. A code page cannot be known for sure, so the one taken goes into `notes`.

    If the file has `free_text`, which a wrong code page would garble, an ambiguous one is refused.
    """
    data = read_bytes(path)
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _guessed_encoding(path, data, notes, free_text)
    try:
        # Without free text, a stray byte is in a comment or else spoils a name, which is checked.
        text = data.decode(encoding, "strict" if free_text else "replace")
    except (UnicodeDecodeError, LookupError) as error:
        raise ValueError(
            f"{path} cannot be read as {encoding} ({error}); give its encoding"
        ) from None
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _guessed_encoding(path: Path, data: bytes, notes: list[str], free_text: bool) -> str:
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if 0 in data:
        raise ValueError(f"{path} is not a text file")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # β, ν, ρ or σ standing alone as a name, in the Greek code page
        greek = re.search(rb'(^|[,;\t]) *"?[\xe2\xed\xf1\xf3]"? *([,;\t=\r]|$)', data, re.MULTILINE)
        # Western text has an accent here and there. Runs of them are another script, or UTF-8.
        foreign = re.search(
            rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\x9f\xa1-\xbf]|[\x81\x83\x8d\x8f]", data
        )
        if free_text and foreign and not greek:
            line = data.count(b"\n", 0, foreign.start()) + 1
            raise ValueError(
                f"{path} is neither sound UTF-8 nor Western European text (see line {line}); save "
                "it as UTF-8, or give its encoding, such as cp1251"
            ) from None
        page = "cp1253" if greek else "cp1252"
        notes.append(
            f"{path.name} is not UTF-8 and was read as {page}; give another if names look wrong"
        )
        return page
    return "utf-8"


def canonical(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` is, in any case or spacing, or as a Greek letter."""
    plain = re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name)).lower()
    options = list(known)
    if name.strip() in options:  # a variant's name may differ from another only in its case
        return name.strip()
    folded = {option.lower().replace("_", ""): option for option in options[::-1]}
    return folded.get(GREEK.get(plain, plain))


def is_number(cell: object) -> bool:
    """Whether a cell is meant as a number, though it may turn out not to be a sound one."""
    if isinstance(cell, str) and not isinstance(cell, Uncalculated):
        return bool(re.fullmatch(r"[-+]?[.,]?\d[-+.,'/%e \d]*", _normalised(cell)))
    return cell is not None


def listed(places: Sequence[object]) -> str:
    return ", ".join(map(str, places[:8])) + (
        f" and {len(places) - 8} more" if len(places) > 8 else ""
    )


def decimal_mark(cells: Iterable[object]) -> str | None:
    """Return "." or "," if the cells that leave no doubt all use that one."""
    texts = [_normalised(cell) for cell in cells if isinstance(cell, str)]
    clear = [text for text in texts if PLAIN.fullmatch(text) and not GROUPED.fullmatch(text)]
    marks = {mark for text in clear for mark in ".," if mark in text}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: object, mark: str | None = ".") -> float:
    """Read a number, a fraction or a percentage. `mark` is the file's decimal mark, if known."""
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        try:
            return float(cell)
        except OverflowError:
            raise ValueError("the number is too large") from None
    if isinstance(cell, Uncalculated):
        raise ValueError(
            f"{str(cell)!r} is not a number but an uncalculated formula: the workbook holds no "
            "value for it. Open it in a spreadsheet, recalculate and save; or type the value"
        )
    text = _normalised(str(cell))
    if hasattr(cell, "isoformat") or (DATE.fullmatch(text) and not GROUPED.fullmatch(text)):
        raise ValueError(
            f"'{cell}' is a date. A spreadsheet may have made it out of a fraction such as 1/16; "
            "type the decimal, or format the column as text"
        )
    if RANGE.fullmatch(text):
        raise ValueError(
            f"{cell!r} is a range, and one value is needed. Give each value a row of its own, or "
            "use a grid in a TOML file"
        )
    scale = 100 if text.endswith("%") else 1
    top, slash, bottom = text.removesuffix("%").partition("/")
    divisor = scale * (_decimal(cell, bottom.strip(), mark) if slash else 1)
    if divisor == 0:
        raise ValueError(f"{cell!r} divides by zero")
    return _decimal(cell, top.strip(), mark) / divisor


def _decimal(cell: object, text: str, mark: str | None) -> float:
    if grouped := GROUPED.fullmatch(text):
        ambiguous = grouped["mark"] in ".," and PLAIN.fullmatch(text)
        if ambiguous and mark is None:
            raise ValueError(
                f"{cell!r} is ambiguous: '{grouped['mark']}' could mark decimals or thousands. "
                "Write it without a thousands mark, or with another number of decimals"
            )
        if not (ambiguous and mark == grouped["mark"]):
            text = text.replace(grouped["mark"], "")
    if not PLAIN.fullmatch(text):
        raise ValueError(f"{cell!r} is not a number, a fraction such as 1/16, or a percentage")
    return float(text.replace(",", "."))


def _normalised(text: str) -> str:
    if re.search(r"[²³¹⁰-⁹]|\d[¼-¾⅐-⅞]", text):
        return text  # normalising would turn 10² into 102, and 1½ into 11/2
    plain = unicodedata.normalize("NFKC", text).replace("\u2044", "/").replace("\u2019", "'")
    return re.sub("[−–]", "-", plain).strip(" \t\n\u200b").removeprefix("'").lower()
