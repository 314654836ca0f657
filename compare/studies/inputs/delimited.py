"""The cells of a text table, whatever separates them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

SEPARATORS = ",;\t|"


def text_cells(
    text: str, score: Callable[[Sequence[Any]], int], notes: list[str]
) -> tuple[list[list[str]], str]:
    """Return the rows and the separator. `score` counts the known names among some cells."""
    text = re.sub(r'\A"?sep=.?"?\n', "\n", text)
    head = text[: 2**16].splitlines()[:50]

    def best(mark: str) -> int:
        rows = [row for row in _cells(head, mark) if row]
        firsts = [row[0] for row in rows if len(row) > 1]  # scenarios may stand in columns
        return max([score(firsts), *map(score, rows)])

    separator = max(SEPARATORS, key=best)
    marked = any(len(row) > 1 and score(row) for row in _cells(head, separator))
    if not marked and best(" ") > best(separator):
        notes.append("the columns are separated by spaces")
        return _aligned(text.splitlines(), score), " "
    # Strict, so that an open quote cannot swallow rows. Spaces after a quote do no harm.
    lines = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    lines = re.sub(
        r'^\s*#[^\n"]*"[^\n"]*$', lambda m: m[0].replace('"', "'"), lines, flags=re.MULTILINE
    )
    return list(_cells(io.StringIO(lines), separator, strict=True)), separator


def _cells(lines: Iterable[str], separator: str, strict: bool = False) -> Iterable[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _aligned(lines: list[str], score: Callable[[Sequence[Any]], int]) -> list[list[str]]:
    """Cut lines where all of them have a space; failing that, at wide gaps or at every space.

    A line with no number in it, other than the header, is left whole: it is a title or a note.
    """
    lines = [line.replace("\xa0", " ").rstrip() for line in lines]
    split = [next(iter(_cells([line.strip()], " ")), []) for line in lines]
    scores = [score(row) for row in split[:50]]
    top = (
        scores.index(max(scores))
        if max(scores) > 1
        else next(i for i, line in enumerate(lines) if line)
    )
    body = [
        i
        for i, row in enumerate(split)
        if i > top
        and not lines[i].lstrip().startswith("#")
        and any(re.match(r"[-+.]?\d|NA$", cell) for cell in row)
        and not re.match(r"\s*\w+:", lines[i])
    ]
    table = [lines[top].replace("#", " ", lines[top].startswith("#")), *(lines[i] for i in body)]
    inked = [
        "x" if "".join(line[i : i + 1] for line in table).strip() else " "
        for i in range(max(map(len, table)))
    ]
    spans: list[tuple[int, int]] = []
    for first, last in (match.span() for match in re.finditer("x+", "".join(inked))):
        if spans and first == spans[-1][1] + 1 and not table[0][first:last].strip():
            first = spans.pop()[0]  # the second word of names
        spans.append((first, last))
    fixed = [[line[a:b].strip() for a, b in spans] for line in table]
    wide = [re.split(r"\s{2,}", line.strip()) for line in table]
    every = [[cell for cell in split[top] if cell != "#"], *(split[i] for i in body)]
    for rows in (fixed, wide, every):
        header = rows[0]
        lengths = {len(row) for row in rows[1:]}
        whole = all(header[1:]) and score(header) >= score(every[0]) and '"' not in table[0]
        if (whole or rows is every) and lengths in ({len(header)}, {len(header) + 1}, set()):
            found = dict(zip([top, *body], rows, strict=True))
            return [found.get(i, [line.strip()]) for i, line in enumerate(lines)]
    odd = next(i for i in body if len(split[i]) != len(every[0]))
    raise ValueError(
        f"row {odd + 1} has {len(split[odd])} cells under {len(every[0])} headings, and spaces do "
        "not show which belongs where. Line the columns up, or separate them with commas"
    )
