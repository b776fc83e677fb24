"""Numbers, lists, ranges and distributions, as they are typed."""

from fractions import Fraction

import pytest

from markovpu._files.values import read_number, read_values
from markovpu._parameters.distributions import distribution_from_text


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1e6", 10**6),
        ("1_000", 1000),
        ("9999999999999999999", 10**19 - 1),
        ("-1e-3", -0.001),
        (".5", 0.5),
        ("-1/3", Fraction(-1, 3)),
        ("0.33333333333333333333", Fraction(33333333333333333333, 10**20)),
    ],
)
def test_a_number_keeps_every_digit_that_was_typed(text, number):
    read = read_number("s", text, exact=True)
    assert (read, type(read)) == (number, type(number))


@pytest.mark.parametrize("text", ["", "nan", "inf", "1,5", "1/0", "0x10", "1e400", "1e-400"])
def test_what_no_float_can_hold_is_refused_by_name(text):
    with pytest.raises(ValueError, match=r"^s=.*(not a number|beyond the range)"):
        read_number("s", text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2 3", [1, 2, 3]),
        ("3:6", [3, 4, 5, 6]),
        ("lin:-0.1:0.3:5", [-0.1, 0, 0.1, 0.2, 0.3]),
        ("0,log:1e-4:0.1:4", [0, 0.0001, 0.001, 0.01, 0.1]),
        ("log:-1e-3:-0.1:3", [-0.001, -0.01, -0.1]),
    ],
)
def test_a_range_gives_round_numbers_with_both_ends(text, values):
    assert read_values("s", text) == values


def test_a_range_of_counts_is_rounded_without_repeats():
    assert read_values("t", "log:1:4:9", whole=True) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,000", "comma inside a number"),
        ("0,01", "comma inside a number"),
        ("log:0:1:5", "reaches 0"),
        ("lin:0:1", "not a range"),
        ("5:1", "not a range"),
        ("lin:0:1:2.5", "not whole"),
        ("0:1e12", "the limit is"),
    ],
)
def test_a_bad_list_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_values("s", text)


def test_a_listed_distribution_gives_each_value_its_probability():
    assert distribution_from_text("law", "{2: 0.75, 10: 1/4}", 10) == {2: 0.75, 10: Fraction(1, 4)}


@pytest.mark.parametrize(
    ("text", "mean"), [("1+poisson:1.5", 2.5), ("geometric:0.25", 4), ("1+binomial:0.5", 6)]
)
def test_a_named_distribution_has_the_mean_of_its_family(text, mean):
    assert distribution_from_text("lifetimes", text, 10).mean() == pytest.approx(mean, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal:3", "not a distribution"),
        ("2:0.5,2:0.5", "twice"),
        ("binomial:2", "not a probability"),
    ],
)
def test_a_bad_distribution_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        distribution_from_text("law", text, 10)
