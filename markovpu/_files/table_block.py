"""One header of a table, and the checks that each row's cells stand under the right columns."""

from __future__ import annotations

import re

from markovpu._files.cell_numbers import looks_like_number
from markovpu._files.table_header import MISSING, Columns
from markovpu._files.text import Row, is_blank

_WHOLE_PART = re.compile(r"[+-]?\d+")
_DECIMALS = re.compile(r"\d+([eE][+-]?\d+|%)?")
_PROSE_HEADER = re.compile("note|comment|remark|description", re.IGNORECASE)


class Block:
    """The columns under one header row.

    Attributes
    ----------
    named, carried : dict
        The name of each known column, and of each of the user's own, by the index of its cell.
    """

    def __init__(self, number: int, cells: list[str], delimiter: str, columns: Columns) -> None:
        self.number, self.cells = number, cells
        self._delimiter, self._columns = delimiter, columns
        self.named = columns.found_in(cells)
        self.numeric = [index for index, name in self.named.items() if name in columns.numeric]
        own = [index for index in range(len(cells)) if index not in self.named]
        names = columns.carried_names(cells[index] or f"column_{index + 1}" for index in own)
        self.carried = dict(zip(own, names, strict=True))
        self._width = max(index for index, cell in enumerate(cells) if cell) + 1
        self._check_names()

    def _check_names(self) -> None:
        first: dict[str, int] = {}
        for index, name in self.named.items():
            if first.setdefault(name, index) != index:
                raise ValueError(
                    f"row {self.number}, columns {first[name] + 1} and {index + 1}: "
                    f"{self.cells[first[name]]!r} and {self.cells[index]!r} both name {name}; "
                    "rename one"
                )
        for index in (k for k in self.carried if not self._columns.named(self.cells[k])):
            for part in re.split(r"[(\[\])=:]", self.cells[index]):
                meant = self._columns.named(part)
                if meant is None or meant in first:
                    continue
                # "Time (s)" and "Length (m)" hold units, so one letter counts only at the start.
                is_word = len(meant) > 1 and meant in self._columns.numeric
                if is_word or self.cells[index].startswith(part):
                    doubt = f"the parameter {meant}; name the column {meant}"
                    advice = self._columns.advice.get(meant, doubt)
                    raise ValueError(
                        f"row {self.number}, column {index + 1}: {self.cells[index]!r} may or may "
                        f"not be {advice}, or start it with another word"
                    )

    def count_values(self, cells: list[str]) -> int:
        """Return how many of a row's cells are numbers under a column of numbers."""
        return sum(looks_like_number(cells[index]) for index in self.numeric if index < len(cells))

    def has_row_names(self, below: list[Row]) -> bool | None:
        """Return whether rows start with a name that has no header, as R's write.table has it.

        It is None if the rows make sense both ways.
        """
        rows = [row for row in below if not is_blank(row.cells) and row.lines[0][0] != "#"]
        names = [row.cells[0] for row in rows]
        if {len(row.cells) for row in rows} != {len(self.cells) + 1} or not self.cells[-1]:
            return False
        if len(set(names)) < len(names):
            return False
        # A delimiter at the end of each line also makes one cell too many.
        if not any(row.cells[-1] or row.lines[-1].rstrip().endswith('""') for row in rows):
            if not all(self._fits(row.cells[1:]) for row in rows):
                return False
            return all(self._has_word_for_number(row.cells) for row in rows) or None
        are_words = 0 in self.numeric and not any(map(looks_like_number, names))
        are_quoted = all(
            line.startswith('"') and (self._delimiter != "," or line.split('"')[1].isdecimal())
            for line in (row.lines[0] for row in rows)
        ) and not all(row.lines[0].count('"') >= 2 * len(row.cells) for row in rows)
        numbers = [str(number) for number in range(len(names) + 1)]
        # Among commas, a decimal comma also makes a row one cell too long.
        has_points = any("." in cell for row in rows for cell in row.cells)
        count_up = names in (numbers[1:], numbers[:-1]) and (self._delimiter != "," or has_points)
        return are_words or are_quoted or count_up

    def _has_word_for_number(self, cells: list[str]) -> bool:
        return any(cells[k][:1].isalpha() and cells[k] not in MISSING for k in self.numeric)

    def _fits(self, cells: list[str]) -> bool:
        """Return whether cells could stand under this header, with every count given and whole."""
        return all(
            cells[k].isdecimal()
            if self.named[k] in self._columns.whole
            else cells[k] in ("", *MISSING) or looks_like_number(cells[k])
            for k in self.numeric
        )

    def check_quotation_marks(self, row: Row) -> None:
        """Refuse a row in which stray quotation marks have joined cells or whole rows."""
        if len(row.lines) == 1 and len(row.cells) >= self._width:
            return
        parted = [[cell.strip() for cell in line.split(self._delimiter)] for line in row.lines]
        rows = [cells for cells in parted if len(cells) > max(self.named)]
        has_ditto = sum(cells.count('"') for cells in rows) > 1
        if has_ditto or sum(self.count_values(cells) > 0 for cells in rows) > 1:
            raise ValueError(
                f"row {row.number} has quotation marks that join "
                f"{'several rows' if len(row.lines) > 1 else 'its cells'} into one; if they are "
                "ditto marks, write the values out, and otherwise remove them"
            )

    def check_width(self, row: Row) -> None:
        """Refuse a value to the right of the header, as a decimal comma among commas leaves one."""
        for index in range(self._width, len(row.cells)):
            cell = row.cells[index]
            if cell and (index >= len(self.cells) or looks_like_number(cell)):
                raise ValueError(
                    f"row {row.number}, column {index + 1}: {cell!r:.60} has no header; name the "
                    f"column, or put quotation marks around a cell that holds {self._delimiter!r}"
                )

    def split_number(self, row: Row) -> tuple[str, bool] | None:
        """Look for a number that its own comma has split over two columns, as 0,05 would be.

        Return what to say about it, and whether that reading is likelier than two values.
        """
        for index in self.numeric:
            if index + 1 >= len(row.cells):
                break
            left, right = row.cells[index : index + 2]
            if self.named[index] in self._columns.whole:
                is_likely = is_possible = right == "000"
            else:
                is_own = index + 1 in self.carried
                is_likely = (right[:1] == "0" and right[1:2].isdecimal()) or left == "-0"
                is_likely |= is_own and bool(_PROSE_HEADER.search(self.cells[index + 1]))
                is_possible = is_likely or (is_own and left == "0")
            if not (is_possible and _WHOLE_PART.fullmatch(left) and _DECIMALS.fullmatch(right)):
                continue
            if f"{left},{right}" in "".join(row.lines):
                return (
                    f"row {row.number}, column {index + 1} ({self.named[index]}): {left},{right} "
                    "may be one number or two cells; put quotation marks around one number, or for "
                    "two cells give the decimal mark (--decimal .)"
                ), is_likely
        return None
