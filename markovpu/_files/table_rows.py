"""Which rows of a table hold values, and under which header each of them stands."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from markovpu._files.cell_numbers import looks_like_number
from markovpu._files.source import Source
from markovpu._files.table_block import Block
from markovpu._files.table_header import MISSING, Columns, find_header, header_cells
from markovpu._files.text import Row, is_blank, prose_note, split_rows

#: The header is looked for in this many lines.
_TOP_LINES = 200
#: #DIV/0! and #N/A, in any language: capitals right after the sign.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_][^\s#]{1,20}")
_WORD = re.compile(r"[^\W\d_]{2}")
#: The start of a note such as "Source: ...", whose commas may put a year under a column of numbers.
_LEADING_WORD = re.compile(r"""\W*[^\W\d_][\w .]*: """)
_SETTING = re.compile(r"(\w+)\s*[=:]\s*[+-]?\.?\d")


def has_header(source: Source, columns: Columns) -> bool:
    """Return whether a row near the top of a file names one of these columns."""
    return any(find_header(sheet.head(_TOP_LINES), columns) for sheet in source.sheets().values())


class TableRows:
    """Yields each row of values with its header. `notes` has one note for each kind of doubt."""

    def __init__(self, source: Source, columns: Columns) -> None:
        self._columns = columns
        self.notes: dict[str, str] = {}
        self._choose_sheet(source)
        self.delimiter = self._top.delimiter
        self.blocks = [self._block(self._top.rows[self._top.number - 1])]
        self._check_title(self._top.rows[: self._top.number - 1], self.blocks[0])

    def _choose_sheet(self, source: Source) -> None:
        sheets = source.sheets()
        tops = {name: find_header(s.head(_TOP_LINES), self._columns) for name, s in sheets.items()}
        found = [(name, top) for name, top in tops.items() if top]
        if not found:
            raise ValueError(
                "no row is a header; put the names of the columns, such as "
                f"{self._columns.example}, above the values"
            )
        if len(found) > 1:
            listed = " and ".join(repr(name) for name, _ in found)
            raise ValueError(f"the sheets {listed} each hold a table; choose one (--sheet)")
        self.source, self._top = sheets[found[0][0]], found[0][1]

    def _block(self, row: Row) -> Block:
        delimiter, columns = self.delimiter, self._columns
        block = Block(row.number, header_cells(row.cells, delimiter, columns), delimiter, columns)
        later = (other for other in self._top.rows[row.number :] if other.cells != row.cells)
        has_row_names = block.has_row_names(list(itertools.takewhile(self._is_no_header, later)))
        if has_row_names is None:
            self.notes["row names"] = (
                f"the rows below row {row.number} end with an empty cell that has no header, which "
                "is ignored; if instead they start with row names, give that column a header"
            )
        return Block(row.number, ["", *block.cells], delimiter, columns) if has_row_names else block

    def _is_no_header(self, row: Row) -> bool:
        return len(self._columns.found_in(row.cells)) < 2 or any(map(looks_like_number, row.cells))

    def _check_title(self, rows: list[Row], block: Block) -> None:
        """Refuse rows above the header that hold values, which would be passed over unseen."""
        named = self._columns.named
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            numbers = list(map(looks_like_number, filled))
            is_listed = len(filled) > 1 and all(numbers[1:]) and (numbers[0] or named(filled[0]))
            if is_listed or (block.count_values(row.cells) > 1 and row.lines[0][:2] != "# "):
                raise ValueError(
                    f"row {row.number} holds values above the header; move them below it, or "
                    "remove them"
                )
            for word in _SETTING.findall(" ".join(filled)):
                if named(word) not in (None, *block.named.values()):
                    self.notes["title"] = (
                        f"row {row.number} gives {word} above the header, where it is not read; "
                        "to use it, make it a column"
                    )

    def __iter__(self) -> Iterator[tuple[Block, Row]]:
        """Yield the rows that are neither blank, comments, headers nor the titles of headers."""
        block, follows_blank = self.blocks[0], False
        titles: list[Row] = []
        for row in self._before_closing_prose(split_rows(self.source.lines(), self.delimiter)):
            if self.source.guessed and row.number >= self._top.number:
                self._note_code_page(row)
            if row.number <= self._top.number:
                continue
            block.check_quotation_marks(row)
            has_values = block.count_values(row.cells) > 0
            if not has_values and _is_empty(row.cells):
                follows_blank = True
            elif not has_values and (header := self._new_header(row, block, follows_blank)):
                block, titles, follows_blank = header, [], False
            elif row.cells[0].startswith("#") and self._is_comment(row, block):
                continue
            elif not has_values and _may_be_title(row, block):
                titles.append(row)
            else:
                yield from ((block, held) for held in (*titles, row))
                titles, follows_blank = [], False
        yield from ((block, held) for held in titles)

    def _before_closing_prose(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Yield all the rows but the prose at the end, such as a line that gives the source."""
        if not self._columns.may_end_in_prose:
            yield from rows
            return
        held: list[Row] = []
        last = self._top.rows[self._top.number - 1]
        for row in rows:
            if row.number > self._top.number and self._is_prose(row, last, bool(held)):
                held.append(row)
            else:
                yield from held
                yield row
                held, last = [], row
        if prose := [row for row in held if not is_blank(row.cells) and row.lines[0][0] != "#"]:
            self.notes["prose"] = prose_note(prose[0].number, prose[0].lines[0])

    def _is_prose(self, row: Row, last: Row, is_set_apart: bool) -> bool:
        """Tell a note from a last row that is cut short or mistyped. Blank rows count as prose."""
        block = self.blocks[-1]
        values = block.count_values(row.cells)
        if values == len(block.numeric):
            return False
        if not values and _is_empty(row.cells):
            return True
        words = [cell for cell in row.cells if _WORD.search(cell) and cell not in MISSING]
        if not words or row.cells[0] == last.cells[0] != "" or self._is_header(row):
            return False
        is_whole = len(row.cells) > max(block.named)
        as_text = self._columns.is_text
        numeric = [
            k for k in block.numeric if not (is_whole and as_text(block.named[k], row.cells[k]))
        ]
        if values and is_whole and not any(row.cells[k] in words for k in numeric):
            return False
        if _LEADING_WORD.match(row.lines[0]):
            return True
        if _SPREADSHEET_ERROR.fullmatch(words[0]) or any(cell in MISSING for cell in row.cells[1:]):
            return False
        is_sentence = len(words) > 1 or " " in words[0]
        if not values:
            return is_set_apart or is_sentence or _may_be_title(row, block)
        longest = len(words) if self.delimiter == " " else max(len(cell.split()) for cell in words)
        is_remark = longest > 2 or (is_set_apart and is_sentence)
        return is_remark and 2 * values <= len(block.numeric)

    def _is_header(self, row: Row) -> bool:
        cells = header_cells(row.cells, self.delimiter, self._columns)
        return 2 * len(self._columns.found_in(cells)) > max(sum(map(bool, cells)), 2)

    def _new_header(self, row: Row, block: Block, follows_blank: bool) -> Block | None:
        cells = header_cells(row.cells, self.delimiter, self._columns)
        names = self._columns.found_in(cells)
        if cells in (block.cells, block.cells[1:] if not block.cells[0] else None):
            return block
        if len(names) >= min(2, len(block.named)) and not any(map(looks_like_number, cells)):
            if row.lines[0].startswith("#") and any(" " in cell for cell in cells[1:]):
                return None
            header = self._block(row)
            if row.number > self.blocks[-1].number:
                self.blocks.append(header)
            self.notes.setdefault(
                "header", f"row {row.number} is a new header, and the rows below it follow it"
            )
            return header
        under = [cells[index] for index in block.numeric if index < len(cells)]
        words = {cell for cell in under if cell[:1].isalpha()} - MISSING
        if (names or follows_blank) and len(words) == len(block.numeric) > 1:
            raise ValueError(
                f"row {row.number} looks like a second header, but its columns are unknown; name "
                f"them as in row {block.number}, or remove the row"
            )
        return None

    def _is_comment(self, row: Row, block: Block) -> bool:
        """Tell a comment from a spreadsheet's error, such as #N/A, and from a name such as #1."""
        first, has_more = row.cells[0], any(row.cells[1:])
        if _SPREADSHEET_ERROR.fullmatch(first) and first.isupper():
            return not (has_more or len(block.cells) == 1 or re.search("[!?/]", first))
        if _is_too_narrow([first, first]):
            return not has_more
        uncommented = [first.lstrip("# "), *row.cells[1:]]
        is_spaced = re.match(r"\s*#+ ", row.lines[0])
        if is_spaced and not uncommented[0] and self.delimiter == " ":
            del uncommented[0]
        if not block.count_values(uncommented):
            return bool(is_spaced) or 0 in block.named or not has_more
        if is_spaced or 0 in block.named:
            self.notes.setdefault(
                "comment", f"row {row.number} starts with #, so it is skipped, as are any like it"
            )
            return True
        self.notes.setdefault(
            "name",
            f"row {row.number} is read, with {first!r:.40} as its name; to skip such a row, put "
            "a space after the #",
        )
        return False

    def _note_code_page(self, row: Row) -> None:
        for index, cell in enumerate(row.cells):
            if not cell.isascii():
                self.notes.setdefault(
                    "encoding",
                    f"{self.source.name}: row {row.number}, column {index + 1} is not UTF-8, and "
                    f"was read in Windows-1252 as {cell!r:.60}; if that is wrong, give the code "
                    "page (--encoding)",
                )


def _is_empty(cells: list[str]) -> bool:
    """Return whether a row is blank or a rule, and holds no unit (%) or unknown values (?, ###)."""
    return is_blank(cells) and not _is_too_narrow(cells) and not {"%", "(%)", "?"} & {*cells[1:]}


def _is_too_narrow(cells: list[str]) -> bool:
    """Return whether cells hold the ### that a spreadsheet shows in too narrow a column."""
    return sum(len(cell) > 2 and not cell.strip("#") for cell in cells) > 1


def _may_be_title(row: Row, block: Block) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(block.named) > 1 and len(filled) == 1 and filled[0][0].isalpha()
