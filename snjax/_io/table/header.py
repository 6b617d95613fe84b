"""Find the names of the columns among the lines above the data."""

import re

from snjax._io.table.cells import is_comment, kind
from snjax._io.table.names import TIME, plain
from snjax._io.table.sheet import WORD, Row, Sheet

_SMALL_WORDS = re.compile("the|of|for|from|and|by|with|this|these|are|is|was|were|to|at")


def find_header(sheet: Sheet, above: list[int], top: int, first: Row, used: list[int]) -> tuple[int, Row] | None:
    """Return the number of the line that names the most columns, and the names.

    `first` is the first row of data, in line `top`, and `used` are the columns that hold anything.
    """
    above = [number for number in above if not (_starts_late(sheet, number, top) or _is_prose(sheet, number))]
    found = {number: names for number in above[-60:] if (names := _names(sheet, number, first, used[-1] + 1))}

    def merit(number: int) -> tuple[int, bool, bool]:
        names = found[number]
        named = sum(i < len(names) and (bool(names[i]) or i == used[0]) for i in used)  # an index needs no name
        numbers = sum(kind(name) == "number" for name in names)
        return named, not any(names[len(first) :]), not (numbers and is_comment(sheet.row(number)[0]))

    best = max(map(merit, found), default=(0, False, False))
    if 2 * best[0] < len(used) or (best[0] == 1 and len(used) == 2 and not found[max(found)][used[1] :]):
        return None
    fullest = [number for number in found if merit(number) == best]
    uncommented = [number for number in fullest if not is_comment(sheet.row(number)[0])]
    fullest = uncommented or fullest[-2 if len(used) > 4 else -1 :]  # a few words of prose may fit by chance
    block = [fullest.pop()]  # a title stands further up, and a line of units comes later
    while fullest and above.index(fullest[-1]) == above.index(block[0]) - 1:
        block.insert(0, fullest.pop())
    timed = [number for number in block if any(TIME.fullmatch(plain(name)) for name in found[number])]
    named = [number for number in block if not all(re.fullmatch(r"|[(\[].*|[°%].*", name) for name in found[number])]
    number = timed[0] if timed else (named or block)[0 if uncommented and len(used) > 2 else -1]
    return number, found[number]


def _is_prose(sheet: Sheet, number: int) -> bool:
    """Recognise a sentence with as many words as there are columns, by its small words or a colon after the first."""
    if sheet.separator != " " or re.search(r"[,\t]|\S  ", line := sheet.lines[number - 1].strip("#%/ ")):
        return False
    words = line.split() or [""]
    return (words[0].endswith(":") or any(map(_SMALL_WORDS.fullmatch, words))) and not TIME.fullmatch(plain(words[0]))


def _starts_late(sheet: Sheet, number: int, top: int) -> bool:
    """Say whether a line begins to the right of the first two columns, and so can name only some of them."""
    if sheet.separator != " ":
        return False
    line, cells = sheet.lines[number - 1], list(WORD.finditer(sheet.lines[top - 1]))
    return len(line) - len(line.lstrip("#% ")) > cells[min(1, len(cells) - 1)].end() + 2


def _names(sheet: Sheet, number: int, first: Row, width: int) -> Row | None:
    row = sheet.row(number)
    commented = is_comment(row[0])
    if not sheet.lines or not (commented or sheet.separator == " "):
        return _over_row_names(row, first, width) or row
    # Here a line counts only if it has a name for each column, in whichever way they are parted.
    line = sheet.lines[number - 1].strip()
    line = line.lstrip("#%/ \t") if commented else line
    own = [row[0].lstrip("#%/ "), *row[1:]] if commented else row
    ways = [
        re.split(r"\s*,\s*", line.rstrip(",")),
        own,
        own[1:] if not own[0] else [],
        re.split(r"\s{2,}|\t", line),
        re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line),
    ]
    exact = [names for names in ways if len(names) >= width and not any(names[len(first) :])]
    if exact := [names for names in exact if any(map(str.isalnum, "".join(names)))]:
        return exact[0]
    return None if commented else _over_row_names(row, first, width)


def _over_row_names(row: Row, first: Row, width: int) -> Row | None:
    """Complete a header that is one name short, as when R names no index or a blank parts a date from its hour."""
    if len(row) != width - 1 or len(first) < width or not all(row):
        return None
    if re.fullmatch(r"\d\d?:\d\d.*", first[1]) and kind(first[0]) == "date":
        return [row[0], "time of day", *row[1:]]
    is_index = first[0] == "1" or (kind(first[0]) != "number" or re.fullmatch(r"[12]\d{3}", first[0]))
    if is_index and width > 2 and (not TIME.search(plain(row[0])) or first[0] == "1"):
        return ["", *row]
    return None
