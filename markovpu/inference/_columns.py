"""The names of the columns in a table of counts, and the cells that only look like numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

from markovpu._core.types import Number
from markovpu._files.cell_numbers import NumberReader, looks_like_number
from markovpu._files.table import Columns
from markovpu._parameters.models import folded
from markovpu.inference._calendar import looks_like_date

#: The columns of times, by the scale that they are on.
TIMES = {
    "times": "time t timepoint",
    "generations": "generation generations gen",
    "generations_ago": "generationsago genago",
    "years": "year years",
    "years_ago": "yearsago yearsbp ybp bp age",
}
_SPELLINGS = TIMES | {
    "locus": "locus snp marker",
    "replicate": "replicate rep population pop",
    "count": "count k derived allelecount derivedcount mutants",
    "sample_size": "samplesize n size total coverage depth",
    "chromosome": "chromosome chrom chr",
    "position": "position pos",
}
#: These count only in a table with no other column of times. A sample may have a first and a last
#: date.
CALENDAR = {
    "dates": "date dates sampledate samplingdate collectiondate datecollected",
    "first_date": "datefrom fromdate startdate datestart firstdate from start",
    "last_date": "datetill dateto dateuntil todate enddate dateend lastdate till to until end",
    "days": "day days time(days) timedays",
    "weeks": "week weeks time(weeks) timeweeks",
}
_CALENDAR_NAMES = {word: name for name, words in CALENDAR.items() for word in words.split()}
_SPAN = {"first_date", "last_date"}
_DATES, ALL_TIMES = {"dates", *_SPAN}, {*TIMES, *CALENDAR}
#: In a table with a column for each variant, their names start with this.
VARIANT = "variant "
_A_TOTAL = re.compile(r"total|^sum$|^all(sequences|variants)?$|^n?sequence[sd]$|^nseqs?$")
_NO_COUNT = re.compile(r"pct|percent|%|^prop|freq|share|fraction|^(month|no|nr|row|index|epiweek)$")
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
#: These count only in a table that has no plainly named column of their kind.
_SECOND_CHOICES = {"id": "locus", "scaffold": "chromosome", "contig": "chromosome"}
#: In a wide table, d3 is the count of the third sample and n3 its size.
_WIDE = re.compile(r"([dxkn])0*(\d+)")
_FILLER = "(?:time|date|sample|sampling|mean|calibrated|cal|in)*"
#: A header in several words, such as "Age (cal. years BP)", without its spaces and punctuation.
_TIME_IN_WORDS = re.compile(
    rf"{_FILLER}(?P<age>age)?{_FILLER}(?:(?P<years>years?|yrs?|y)|(?P<steps>generations?|gens?))?"
    rf"{_FILLER}(?:(?P<ago>ago|before(?:the)?present)|(?P<bp>bp)|(?P<era>ad|ce))?"
)
#: A fraction of generations that has a year, a leading zero or two years in a row is a date.
_DATE = re.compile(
    r"\b(?:(?:19|20)\d\d|0\d)\b|" + "|".join(f"^{k}/{k + 1}$" for k in range(10, 99))
)
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")
_NAME_THE_TIME = (
    "the time; name the column years_ago or generations_ago if it counts back from the present, or "
    "year or generation if it runs forward, and give plain years or generations in it"
)
EXAMPLE = "locus,generation,count,sample_size (or ID,d1,n1,d2,n2 with a row for each locus)"


def is_id(cell: str) -> bool:
    """Return whether a header is ID, which people give to loci and to individuals alike."""
    return _word(cell) == "id"


def is_numbered(name: str) -> bool:
    """Return whether a column is one of those of a wide table."""
    return name[1:].isdecimal()


def _word(cell: str) -> str:
    return folded(cell).replace(".", "")


@lru_cache(maxsize=4096)
def _named(cell: str) -> str | None:
    word = _word(cell)
    if wide := _WIDE.fullmatch(word):
        return f"{'n' if wide[1] == 'n' else 'd'}{wide[2]}"
    return _NAMES.get(word) or _SECOND_CHOICES.get(word) or _time_in_words(word)


def _time_in_words(word: str) -> str | None:
    """Return the scale that a header states beyond doubt. "Time (years)" may run either way."""
    parts = _TIME_IN_WORDS.fullmatch(re.sub(r"[()\[\],/]", "", word))
    if parts is None:
        return None
    if parts["era"]:
        return "years" if parts["years"] and not parts["age"] else None
    counts_back = parts["age"] or parts["ago"] or parts["bp"]
    if parts["steps"]:
        return "generations_ago" if counts_back else "generations"
    return "years_ago" if counts_back and (parts["years"] or parts["bp"]) else None


def _settled(cells: list[str], names: dict[int, str]) -> dict[int, str]:
    """Let a second choice, or a time in several words, give way to a plainly named column."""
    plain = {name for k, name in names.items() if _word(cells[k]) in _NAMES or is_numbered(name)}
    is_wide = "count" not in plain and any(map(is_numbered, plain))
    # A column "year" or "time" beside an age may well be something else, so that both are refused.
    has_time = is_wide or plain & (TIMES.keys() - {"years", "times"})
    taken = plain | (TIMES.keys() if has_time else set())
    names = {
        k: name
        for k, name in names.items()
        if name not in taken or _word(cells[k]) in _NAMES or is_numbered(name)
    }
    if is_wide or TIMES.keys() & {*names.values()}:
        return names
    found = {k: name for k, cell in enumerate(cells) if (name := _CALENDAR_NAMES.get(_word(cell)))}
    kinds = {*found.values()}
    kinds = (
        {"dates"} & kinds
        or (_SPAN if kinds >= _SPAN else kinds - _SPAN)
        or {name for k, name in found.items() if name == "first_date" and "date" in _word(cells[k])}
    )
    return names | {k: name for k, name in found.items() if name in kinds}


def _by_calendar(cells: list[str], names: dict[int, str]) -> dict[int, str]:
    """Let a date, a day or a week come before an age or a time of day."""
    others = _settled(cells, {k: name for k, name in names.items() if name not in TIMES})
    kinds = CALENDAR.keys() & {*others.values()}
    if not kinds or "generations" in names.values():
        return _settled(cells, names)
    for cell in (cell for cell in cells if _word(cell) in ("year", "month") and not kinds & _DATES):
        raise ValueError(
            f"its times are split between {cell!r} and a column of {min(kinds)}; join them in one "
            "column, as in 2021-03-18 or 2021-W11, or remove the one that is not the time"
        )
    return others


def _with_variants(cells: list[str], names: dict[int, str]) -> dict[int, str]:
    """Take every column that is nothing else for the counts of a variant."""
    known = {k: name for k, name in names.items() if name != "count" and not is_numbered(name)}
    names = _by_calendar(cells, known)
    if not ALL_TIMES & {*names.values()}:
        return names
    for k, word in enumerate(map(_word, cells)):
        is_time = word in _CALENDAR_NAMES or (k in known and word != "t")  # T is a base too
        if k in names or not word or is_time or _NO_COUNT.search(word):
            continue
        is_total = _A_TOTAL.search(word) and "sample_size" not in names.values()
        names[k] = "sample_size" if is_total else VARIANT + cells[k]
    return names


def _is_text(name: str, cell: str) -> bool:
    """Tell the cells that are kept as they are, as only their whole column shows what they mean."""
    if name.startswith(VARIANT):
        return not looks_like_number(cell)
    return name in _DATES or (name in ("times", "days", "weeks") and looks_like_date(cell))


def _check_cell(name: str, cell: str) -> None:
    """Refuse a date or a genotype, which would be read as a fraction or a decimal."""
    has_slash = bool(re.search(r"\d\s*/\s*\d", cell))
    if name not in ALL_TIMES:
        if has_slash:
            raise ValueError(
                f"{cell!r:.40} is not one number; give the copies of the allele and the size of "
                "the sample in a column each, so that the genotype 0/1 is a count of 1 among 2"
            )
    elif (has_slash and (not name.startswith("generations") or _DATE.search(cell))) or (
        name == "years" and _MONTH_AND_YEAR.fullmatch(cell)
    ):
        raise ValueError(
            f"{cell!r:.40} looks like a season or a date; give each time as one number, such as "
            "2018.5 for the middle of 2018"
        )


class _Counts(frozenset[str]):
    """Some names of columns, together with those that a table may have any number of."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (
            isinstance(name, str) and (is_numbered(name) or name.startswith(VARIANT))
        )


_COUNTED = ("count", "sample_size", "position")
COLUMNS = Columns(
    _named,
    EXAMPLE,
    numeric=_Counts({*_COUNTED, *ALL_TIMES}),
    whole=_Counts({"count", "sample_size", "years", "years_ago"}),
    optional=_Counts(_COUNTED),
    large={*ALL_TIMES, "position"},
    check=_check_cell,
    settled=_settled,
    advice=dict.fromkeys(TIMES, _NAME_THE_TIME),
    is_text=_is_text,
)
#: For a file whose generations are given in days, and for one with a column for each variant.
CALENDAR_COLUMNS = COLUMNS._replace(settled=_by_calendar)
VARIANT_COLUMNS = COLUMNS._replace(settled=_with_variants)


def read_line(name: str, cells: list[str], decimal: str | None) -> Iterator[Number]:
    """Yield the numbers of a list that commas part, as if they stood in the column `name`."""
    column = [(name, cell) for cell in cells]
    reader = NumberReader(column.copy, ",", decimal, whole=COLUMNS.whole, large=COLUMNS.large)
    for cell in cells:
        _check_cell("generations" if name == "times" else name, cell)
        yield reader.read(name, cell)
