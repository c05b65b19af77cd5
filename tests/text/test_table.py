import contextlib
import random
from fractions import Fraction

import pytest

from dpmodel import ModelError
from dpmodel.text import decode, parse_table

PRICES = [5.25, -0.5, 1234.5]


def column(text, name="price"):
    table = parse_table(text, "t.csv")
    return table.numbers(table.find(name))


@pytest.mark.parametrize(
    "text",
    [
        "month,price\n1,5.25\n2,-0.5\n3,1234.5",
        "month;price\n1;5,25\n2;-0,5\n3;1.234,5\n",
        "month\tprice\n1\t5,25\n2\t\u22120,5\n3\t1\xa0234,5\n",
        "month|price\r1|5.25|\r2|-0.5|\r3|1'234.5|\r",
        'month,price\n1,"5,25"\n2,"-0,5"\n3,"1234,5"\n',
        'month, price\n1, $5.25\n2, (0.5)\n3, "1,234.50"\n',
        "month,price\n1,\u201c5,25\u201d\n2,\u201c-0,5\u201d\n3,\u201c1234,5\u201d\n",
        "month;price\n1;525%\n2;-50 %\n3;1,2345E3\n",
        "sep=;\nmonth;price\n1;5,25\n2;-0,5\n3;1234,5\n",
        "Prices\n\nmonth,price\n1,5.25\n\n2,-0.5\n,\n3,1234.5\n\n",
        "Prices, by month\nmonth,price\n1,5.25\n2,-0.5\n3,1234.5\n",
        "Prices, 2024\nmonth,price\nJan,5.25\nFeb,-0.5\nMar,1234.5\n",
        "Prices, 2024\nmonth, or so;price\n1;5,25\n2;-0,5\n3;1234,5\n",
        "Prices;;\nExported;2024-01-05;\n;;\n;month;price\n;1;5,25\n;2;-0,5\n;3;1234,5\n",
        "month,price\n1,5.25\n2,-0.5\n3,1234.5\n\nSource: the harbour office\n",
        ",price\n0,5.25\n1,-0.5\n2,1234.5\n",
        'note,price\n"two\nlines",5.25\na;b,-0.5\nc;d,1234.5\n',
        "price\n5,25\n-0,5\n1234,5\n",
        "Prices, 2024\n PRICE \n5,25\n-0,5\n1234,5\n",
        "Prices\nprice\n5.25\n-0.5\n1234.5\n",
    ],
)
def test_the_same_prices_however_they_are_saved(text):
    assert column(text) == PRICES


def test_years_can_name_columns():
    assert column("Prices\nmarket,2023,2024\nlow,1,2\nhigh,3,4\n", "2024") == [2, 4]


@pytest.mark.parametrize("value", ["inf", "-inf", "#NAME?", "NA"])
def test_a_first_row_with_no_number_is_not_taken_for_the_header(value):
    table = parse_table(f"weather,action,value\ndry,wait,{value}\nwet,go,3\nicy,go,4\n", "t")
    assert table.header == ("weather", "action", "value")


def test_rows_keep_their_numbers_and_short_rows_are_padded():
    table = parse_table("A policy\n\nweather;action;amount\ndry;wait\n\nwet;go;2\n", "t")
    assert table.rows == (("dry", "wait", ""), ("wet", "go", "2"))
    assert table.row_numbers == (4, 6)
    assert [table.number(row, 2) for row in (0, 1)] == [None, 2]


def test_numbers_are_kept_as_written():
    table = parse_table("p;n\n0,1;12345678901234567890\n", "t")
    assert table.fractions(0) == [Fraction(1, 10)]
    assert table.numbers(1) == [12345678901234567890]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;price\n1;1,234\n2;0,5\n", [1.234, 0.5]),
        ("a;price\n1;1,234\n2;0.5\n", [1234, 0.5]),
        ("a;price\n0,5;1.234\n", [1234]),
        ("a;price\n0,5;1,234\n", [1.234]),
        ("a,price\n1,1.234\n", [1.234]),
        ("a;price\n1;1,459\n", [1.459]),
        ('a,price\n0.5,"1,234"\n', [1234]),
    ],
)
def test_other_cells_settle_three_digits_after_a_mark(text, expected):
    assert column(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a\tprice\n1\t7\n2\t1,234\n",
            "row 3, column 'price': '1,234' is ambiguous: it could be 1.234",
        ),
        ("a;price\n1;1.234\n", "row 2, column 'price': '1.234' is ambiguous"),
        ('a,price\n1,"1,234"\n', "row 2, column 'price': '1,234' is ambiguous"),
        ("a;price\n1;1.5\n2;2,5\n", "row 3, column 'price': '2,5' has a decimal comma, but '1.5'"),
        ("a,price\n1,5,25\n2,7,5\n", "row 2, column 3: the row has 3 cells"),
        ("a,price\n1,5\n\n2,\n", "row 4, column 'price': expected a number, but found an empty"),
        ("a,price\n1,5\n2,nan\n", "row 3, column 'price': expected a number, but found 'nan'"),
        ("a,price\n1,1e999\n2,5\n", "row 2, column 'price': expected a number"),
        ("a,price\n1,5\na,price\n2,6\n", "row 3, column 'price': expected a number"),
        ("a,price\nx,5\ny,6\nTotal,11\n", "row 4, column 'price': this is a total"),
        ("Price,PRICE\n1,2\n", "row 1: columns 1 and 2 are both named 'price'"),
        ('a,price\n"x,5\ny,6\n', "row 2: a quote is never closed"),
        ('a,price\n"x,5\ny,6\n"z",7\n', "row 2: a quote is never closed"),
        ("1,2\n3,4\n", "row 1: found no header"),
        ("\n\n", "t.csv is empty"),
        pytest.param("a," * 5000 + "b\n" + "1\n" * 5000, "far fewer cells", id="padding"),
    ],
)
def test_an_ambiguous_file_is_refused_with_cause_and_place(text, message):
    with pytest.raises(ModelError) as caught:
        column(text)
    assert message in str(caught.value)


def test_random_tables_are_read_back():
    rng = random.Random(1)
    for _ in range(300):
        separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,"])
        names = ["price", *rng.sample(["a", "b c", "q1"], rng.randrange(4))]
        cents = [[rng.randrange(-999, 99999) for _ in names] for _ in range(rng.randrange(1, 9))]
        lines = [separator.join(names)]
        for row in cents:
            lines += [""] * (rng.random() < 0.2)
            lines.append(separator.join(str(c / 100).replace(".", mark) for c in row))
        title = rng.choice(["", "Prices\n", "Prices, in euros\n\n", "Table 3\nOf 2024\n"])
        assert column(title + "\n".join(lines)) == [row[0] / 100 for row in cents], (title, lines)


def test_damaged_files_raise_only_model_errors():
    rng = random.Random(2)
    pieces = [
        *',;\t|"\n\r .-e%\0\u201c\u201d\ufeff',
        "1",
        "234",
        "0",
        "a",
        "price",
        "sep=;\n",
        "\n",
    ]
    tables = 0
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randrange(25)))
        data = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "utf-16-be"]))
        with contextlib.suppress(ModelError):
            table = parse_table(decode(data[: rng.randrange(80)], "t"), "t")
            tables += 1
            for index, name in enumerate(table.header):
                table.find(name)
                assert table.numbers(index) == pytest.approx(table.fractions(index))
    assert tables > 500
