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
        first_cells = [row[0] for row in rows if len(row) > 1]  # scenarios may stand in columns
        return max([score(first_cells), *map(score, rows)])

    separator = max(SEPARATORS, key=best)
    has_known_heading = any(len(row) > 1 and score(row) for row in _cells(head, separator))
    if not has_known_heading and best(" ") > best(separator):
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
    words = [next(iter(_cells([line.strip()], " ")), []) for line in lines]
    scores = [score(row) for row in words[:50]]
    first_filled = next(i for i, line in enumerate(lines) if line)
    top = scores.index(max(scores)) if max(scores) > 1 else first_filled
    body = [i for i in range(top + 1, len(lines)) if _is_data(lines[i], words[i])]
    header_line = re.sub("^#", " ", lines[top])
    table = [header_line, *(lines[i] for i in body)]

    spans = _inked_spans(table)
    at_columns = [[line[first:stop].strip() for first, stop in spans] for line in table]
    at_wide_gaps = [re.split(r"\s{2,}", line.strip()) for line in table]
    at_every_space = [[word for word in words[top] if word != "#"], *(words[i] for i in body)]
    headings = at_every_space[0]
    readings = [
        rows
        for rows in (at_columns, at_wide_gaps)
        if all(rows[0][1:]) and score(rows[0]) >= score(headings) and '"' not in header_line
    ]
    for header, *rows in (*readings, at_every_space):
        # R gives each row one more cell than the header, for its name.
        if {len(row) for row in rows} in ({len(header)}, {len(header) + 1}, set()):
            cells_of = dict(zip([top, *body], [header, *rows], strict=True))
            return [cells_of.get(i, [line.strip()]) for i, line in enumerate(lines)]
    odd = next(i for i in body if len(words[i]) != len(headings))
    raise ValueError(
        f"row {odd + 1} has {len(words[odd])} cells under {len(headings)} headings, and spaces do "
        "not show which belongs where. Line the columns up, or separate them with commas"
    )


def _is_data(line: str, words: list[str]) -> bool:
    is_remark = line.lstrip().startswith("#") or re.match(r"\s*\w+:", line)
    return not is_remark and any(re.match(r"[-+.]?\d|NA$", word) for word in words)


def _inked_spans(table: list[str]) -> list[tuple[int, int]]:
    """Return where each column begins and ends: between places that are blank in every line."""
    ink = "".join(
        "x" if any(line[i : i + 1].strip() for line in table) else " "
        for i in range(max(map(len, table)))
    )
    spans: list[tuple[int, int]] = []
    for run in re.finditer("x+", ink):
        first, stop = run.span()
        is_second_word = spans and first == spans[-1][1] + 1 and not table[0][first:stop].strip()
        if is_second_word:  # of some names, and so without a heading of its own
            first, _ = spans.pop()
        spans.append((first, stop))
    return spans
