"""Find the row of names above a block of data, among titles, prose, comments and units."""

import re

from .block import ROWS_SAMPLED, Block, Rows, extent
from .cells import GAPS, REMARK_NAME, STAMP, TIME_NAME, TIME_WORD, UNIT, UNIT_OR_NAME, is_value
from .dates import names_date_part

PROSE_WORDS = 4  # in one cell; a name seldom has as many


def find_names(above: Rows, comments: Rows, block: Block, spaced: bool) -> int | None:
    """The line of the names, if any. `spaced` says that spaces separate cells, so that any sentence may seem to fit."""
    words = {line: row for line, row in above.items() if _may_be_names(row, block)}
    stack = _lowest_stack(words, block)
    # A comment may hold the names if it names the time, or if nothing but units stands between it and the data.
    head = dict(sorted((above | comments).items())[-ROWS_SAMPLED:]) | {line: above[line] for line in stack}
    below, is_clear, highest = block.start, True, min(stack, default=0)
    for line, row in sorted(head.items(), reverse=True):
        is_clear &= below == line + 1 or not spaced
        fits = line in comments and len(row) in block.widths and _may_be_names(row, block)
        if fits and (is_clear or names_time(row, block) and line > highest):
            stack.append(line)
        is_clear, below = is_clear and (is_units(row) if line in comments else _is_surely_units(row)), line
    if not stack:
        # Words that do not fit are names all the same, and an error, unless they are prose set apart from the data.
        misfits = [line for line, row in words.items() if not is_prose(row) or line + 1 == block.start]
        return misfits[-1] if misfits and misfits[-1] == max(words) else None

    def explains_row_above(line: int) -> bool:
        """Whether it gives units, or the like, for another candidate."""
        row, upper = head[line], [n for n in stack if n < line and not is_prose(head[n])]
        if not upper:
            return False
        if _is_surely_units(row) or line in comments and len(set(row)) < len(row):
            return True
        if names_time(row, block) and any(names_time(head[n], block) for n in upper):
            return True
        # "V,A" or "min,max" may be names, so they are units only straight under other names.
        heads_times = block.time_columns and names_time(row, block)
        return line - 1 in upper and _share_of_units(row) > 0.5 and not heads_times

    merit = {
        line: (not explains_row_above(line), names_time(head[line], block), not is_prose(head[line]), line in words)
        for line in sorted(stack)
    }
    *others, best = [line for line in merit if merit[line] == max(merit.values())]
    if others and best in words:
        lines = f"{', '.join(map(str, others))} and {best}"
        raise ValueError(f"lines {lines} may each hold the names; put all but one in skip_lines=")
    return best


def _may_be_names(row: list[str], block: Block) -> bool:
    filled = [cell for cell in row if cell.lower() not in GAPS]
    if not filled or extent(row) == 1 < block.widths.start:
        return False
    # Names may be numbers, as in "time,101,205" or "Yr Mo Dy 10cm 20cm".
    opens_with_time = TIME_NAME.fullmatch(row[0]) or names_date_part(row[0])
    is_numbered = opens_with_time and len(filled) in block.widths and not any(map(STAMP.match, filled))
    return bool(is_numbered) or not any(map(is_value, filled))


def _lowest_stack(words: Rows, block: Block) -> list[int]:
    """The lowest run of adjoining lines that are as wide as the data. Units alone do not end the search."""
    fitting = [n for n, row in words.items() if extent(row) in block.widths or without_remark(row) in block.widths]
    # R writes no name above its row names, and a spreadsheet pads every row to one width.
    nearly = [n for n, row in words.items() if len(row) in (block.widths.start - 1, block.widths[-1])]
    stack: list[int] = []
    for line in reversed((fitting or nearly)[-ROWS_SAMPLED:]):
        if stack and line < stack[-1] - 1 and not all(_is_surely_units(words[n]) for n in stack):
            break
        stack.append(line)
    return stack


def without_remark(names: list[str]) -> int:
    """The number of names before a last one such as Comment, which rows need not fill."""
    count = extent(names)
    return count - bool(count > 1 and REMARK_NAME.fullmatch(names[count - 1]))


def names_time(row: list[str], block: Block) -> bool:
    """Whether a row has a word for time where the block has its times, or else at its start."""
    cells = [row[i] for i in block.time_columns or [0] if i < len(row)]
    return any(
        TIME_NAME.fullmatch(cell) or names_date_part(cell) or re.search(f"(?i){TIME_WORD}", cell) and " " not in cell
        for cell in cells
    )


def is_units(row: list[str]) -> bool:
    """Whether a row under the names gives their units."""
    share = _share_of_units(row)
    return share == 1 or share >= 0.5 and not any(map(is_value, row))


def _is_surely_units(row: list[str]) -> bool:
    """Whether a row is units wherever it stands: it repeats itself, or holds a unit that no node is called."""
    units = [cell for cell in row if UNIT.fullmatch(cell)]
    return is_units(row) and (len(set(units)) < len(units) or not all(map(UNIT_OR_NAME.fullmatch, units)))


def _share_of_units(row: list[str]) -> float:
    """A time's unit is much like its name, so it counts neither way."""
    cells = [cell for cell in row if cell and not names_date_part(cell) and not TIME_NAME.fullmatch(cell)]
    units = sum(map(bool, map(UNIT.fullmatch, cells)))
    if units and units + cells.count("A") + cells.count("W") == len(cells):  # among other words, A is a name
        return 1
    return units / max(len(cells), 1)


def is_prose(row: list[str]) -> bool:
    """Whether a row is a sentence or a legend, rather than names."""
    return any(len(cell.split()) >= PROSE_WORDS for cell in row) or bool(re.search(r" = |: |\w{5}\.$", " ".join(row)))


def first_row_is_names(rows: Rows) -> bool:
    """Tell names that are numbers, such as pandas' 0, 1, 2 or station numbers, from readings."""
    (line, first), *rest = list(rows.items())[:ROWS_SAMPLED]
    if TIME_NAME.fullmatch(first[0]):
        return True
    numbers = {i: cell for i, cell in enumerate(first) if re.fullmatch(r"[-+]?[\d.,]+", cell)}
    labels = [int(cell) for cell in numbers.values() if cell.isdecimal()]
    below = [row[i] for _, row in rest for i in numbers if i < len(row) and is_value(row[i])]
    if not below or len(set(labels)) < len(numbers):
        return False  # names are whole numbers, each used once
    whole_below = [int(cell) for cell in below if re.fullmatch(r"[-+]?\d+", cell)]
    counts = len(labels) > 1 and labels == list(range(labels[0], labels[0] + len(labels)))
    if counts and labels[0] == 0 and not whole_below:
        return True
    mostly_whole = 2 * len(whole_below) >= len(below)
    low, high = min(whole_below, default=0) / 2, 2 * max(whole_below, default=0)
    if counts or not mostly_whole or not any(low <= label <= high for label in labels):
        raise ValueError(f"line {line}: {first[:5]} may be names or readings; pass header=True or False")
    return False
