from fractions import Fraction

import pytest

from dpmodel import ModelError, parse
from dpmodel.text import Matrix

P = [[0.5, 0.25, 0.25], [0, 1, 0], [0.125, 0, 0.875]]
ROWS = ["0.5,0.25,0.25", "0,1,0", "0.125,0,0.875"]


def lines(head, labels=None):
    body = [f"{label},{row}" for label, row in zip(labels, ROWS, strict=True)] if labels else ROWS
    return "\n".join([head, *body])


@pytest.mark.parametrize(
    "text",
    [
        lines(""),
        lines("a,b,c"),
        lines("0,1,2"),
        lines("", "abc"),
        lines("", "012"),
        lines(",a,b,c", "abc"),
        lines(",0,1,2", "012"),
        lines(",1,2,3", "abc"),
        lines(",a,b,c", "123"),
        lines("from,a,b,c", "xyz"),
        lines("from,1,2,3", "123"),
        lines("from,1,2,3", "abc"),
        lines("level,a,b,c", ["10", "20", "50"]),
        lines(",0.5,1.5,2", ["0.5", "1.5", "2"]),
        lines('"V1","V2","V3"', ['"1"', '"2"', '"3"']),
        lines("a,b,c", "abc"),
        lines("1,2,3", "123"),
        lines("Moves in 2020\nMade,2021\n\n,a,b,c", "abc") + "\n\nSource: the survey",
        lines("Moves\n"),
        lines(",,a,b,c", [",a", ",b", ",c"]),
        lines("").replace(",", ";").replace(".", ","),
        lines("# a,b,c").replace(",", " "),
        lines("a,b,c").replace(",", "  "),
        lines(",a,b,c", "abc").replace(",", "\t"),
        "1/2,1/4,1/4\n0,1,0\n0.125,0,0.875",
        "1/2,0.25,0.25\n0/1,1,0\n1/8,0,0.875",
        "1/2 1/4 1/4\n0 1 0\n1/8 0 7/8",
        "a;\xbd;\xbc;1 / 4\nb;0;1;0\nc;0,125;0;0,875",
        lines("2019/20,2020/21,2021/22"),
        lines("", ["2019/20", "2020/21", "2021/22"]),
        lines("", ["01/03", "02/03", "03/03"]),
        lines(",1/3,2/3,3/3", "123"),
        lines("0.5 l,1.0 l,1.5 l"),
        lines('"[0,1]","[1, 0]","1, 1"'),
        lines("0-4,5-9,10+"),
        lines("<0.5,0.5-1.5,>1.5"),
        lines("0.5m,1.0m,1.5m"),
        lines("O1,O2,O3", ["1st", "2nd", "3rd"]),
        lines(',"[,1]","[,2]","[,3]"', ['"[1,]"', '"[2,]"', '"[3,]"']),
        "50%,25%,25%\n0%,100%,0%\n12.5%,0%,87.5%",
    ],
)
def test_headings_are_left_out(text):
    assert Matrix(text, "P.csv").numbers() == P


@pytest.mark.parametrize(
    "text, numbers",
    [
        ("7", [[7]]),
        ("1,2,3", [[1, 2, 3]]),
        ("price\n1\n2", [[1], [2]]),
        ("1,2\n3,4\n5,6", [[1, 2], [3, 4], [5, 6]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("0,0,1\n1,0,0", [[0, 0, 1], [1, 0, 0]]),
        ("a,b\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("a,b,c\n0,0,1\n1,0,0", [[0, 0, 1], [1, 0, 0]]),
        ("1/3,2/3\n1/2,1/2", [[1 / 3, 2 / 3], [0.5, 0.5]]),
        ("1/3,1/3\n1,2", [[1 / 3, 1 / 3], [1, 2]]),
        ("-3/2,7/2\n1,2", [[-1.5, 3.5], [1, 2]]),
        ("1/2\n0.25", [[0.5], [0.25]]),
        ("1/2,5\n1/3,6\n1/6,7", [[0.5, 5], [1 / 3, 6], [1 / 6, 7]]),
        ("1/2,0.5\n1/4,0.75", [[0.5, 0.5], [0.25, 0.75]]),
        ("dry,1,2\nwet,3,4", [[1, 2], [3, 4]]),
        ("0.0,1.0\n0.5,0.5\n1,0", [[0, 1], [0.5, 0.5], [1, 0]]),
    ],
)
def test_data_that_could_pass_for_headings_is_kept(text, numbers):
    assert Matrix(text, "P.csv").numbers() == numbers


@pytest.mark.parametrize(
    "text, words",
    [
        ("", "is empty"),
        ("a,b\nc,d", "holds no numbers"),
        ("1,2\n3\n4,5", "row 2, column 2: expected a number, but found an empty cell"),
        ("1,2\n3,4,5\n6,7", "row 2: it has 3 cells"),
        (",0.5\n0.25,0.75", "row 1, column 1: expected a number"),
        ("O.5,0.5\n0.25,0.75", "row 1, column 1: expected a number"),
        *(
            (text, "row 1, column 1: expected a number")
            for cell in (
                "O.5",
                "=1/3",
                "0.3*",
                "0..5",
                "5O%",
                "1/0",
                "1e999",
                "-Inf",
                "~.5",
            )
            for text in (f"{cell},{cell}\n1,2\n3,4", f"{cell},1\n{cell},2")
        ),
        ("x/3,1/3,1/3\n0,1,0\n0,0,1", "row 1, column 1: expected a number"),
        ("1 1/2,1 1/2\n1,2\n3,4", "row 1"),
        ("0.5x\n0.25", "row 1, column 1: expected a number"),
        ("0.5x,0.25,0.25", "row 1, column 1: expected a number"),
        ("O,4,7\n4,0,2\n7,2,0", "row 1, column 1: expected a number"),
        ("1O,20,30\n40,50,60\n70,80,90", "row 1, column 1: expected a number"),
        ("NA,NA\n1,2\n3,4", "row 1, column 1: expected a number"),
        ("#DIV/0!,#DIV/0!\n1,2\n3,4", "row 1, column 1: expected a number"),
        ("-,1\n-,2", "row 1, column 1: expected a number"),
        ("a,b,c\n1,2\n3,4", "row 1: it has 3 cells"),
        ("0,1\n0.5,0.5\n0.25,0.75", "could be headings or probabilities"),
        ("age,low,high\n1,5,6\n2,7,8", "'age' could hold headings or data"),
        (",a,b\nb,1,0\na,0,1", "another order"),
        (",a,b,Total\na,1,0,1\nb,0,1,1", "remove its column"),
        (",a,b\na,1,0\nb,0,1\nSum,1,1", "row 4"),
    ],
)
def test_a_doubtful_file_is_refused(text, words):
    with pytest.raises(ModelError, match=r"^P\.csv") as caught:
        Matrix(text, "P.csv").numbers()
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        lines("1/15,2/15,3/15"),
        lines("", ["30/11", "31/12", "31/1"]),
        lines("month,a,b,c", ["11/2020", "12/2020", "1/2021"]),
    ],
)
def test_what_could_be_dates_is_left_out_with_a_warning(text):
    with pytest.warns(UserWarning, match="could be dates or fractions"):
        assert Matrix(text, "P.csv").numbers() == P


def test_fractions_are_exact():
    third = Fraction(1, 3)
    assert Matrix("1/3,2/3\n0.1,0.9", "P.csv").fractions()[0] == [third, 2 * third]


def test_a_model_reads_a_matrix_as_it_is_written(tmp_path):
    (tmp_path / "P.csv").write_text(",dry,wet\ndry,0.9,0.1\nwet,0.3,0.7")
    text = """param P = matrix("P.csv") param T = csv("P.csv") state x in 0..1
        action a { x' ~ categorical(P[x]); for c in T { reward T[c][x] * (c == "wet") } }"""
    exact = parse(text, base_dir=tmp_path).compile()._notes.rational()
    assert exact.rows[1] == {0: Fraction(3, 10), 1: Fraction(7, 10)}
    assert exact.rewards == [Fraction(1, 10), Fraction(7, 10)]
