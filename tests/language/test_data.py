import os
import pickle

import pytest

from dpmodel import Limits, ModelError, parse
from dpmodel.language import read_model

MODEL = """param file = "prices.csv"
param data = csv(file)
state month in 0..1
action sell { reward data["price"][month] }
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "model"
    (folder / "data").mkdir(parents=True)
    (folder / "m.dpm").write_text(MODEL)
    (folder / "prices.csv").write_text("Prices\n\nnote; Price \nn/a;1,5\n7;2\n", encoding="utf-16")
    (folder / "data" / "other.csv").write_text("price\n3\n4\n")
    for outside in (tmp_path / "secret.csv", tmp_path / "model-secret.csv"):
        outside.write_text("price\n42\n42\n")
    return folder


def rewards(folder, file, limits=None):
    return read_model(folder / "m.dpm", limits=limits).compile({"file": file}).rewards.tolist()


def test_files_in_the_folder_and_below_are_read(folder):
    (folder / "link.csv").symlink_to("data/other.csv")
    assert rewards(folder, "prices.csv") == rewards(folder, "data/../prices.csv") == [1.5, 2]
    for path in ("data/other.csv", "data\\other.csv", "./data/other.csv", "link.csv"):
        assert rewards(folder, path) == [3, 4]


def test_the_folder_is_fixed_when_the_model_is_parsed(folder, monkeypatch):
    monkeypatch.chdir(folder)
    model = read_model("m.dpm")
    monkeypatch.chdir(folder / "data")
    assert model.compile().rewards.tolist() == [1.5, 2]


def test_without_a_folder_no_file_is_read(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with pytest.raises(ModelError, match="base_dir="):
        parse(MODEL).compile()


@pytest.mark.parametrize(
    "path",
    [
        "../secret.csv",
        "../absent.csv",
        "../model-secret.csv",
        "..\\secret.csv",
        "data/../../secret.csv",
        "../model/prices.csv",
        "{outside}/secret.csv",
        "{outside}/model/prices.csv",
        "C:secret.csv",
        "file-link.csv",
        "folder-link/secret.csv",
        "dangling.csv",
    ],
)
def test_nothing_outside_the_folder_is_read(folder, path):
    (folder / "file-link.csv").symlink_to(folder.parent / "secret.csv")
    (folder / "folder-link").symlink_to(folder.parent)
    (folder / "dangling.csv").symlink_to(folder.parent / "absent.csv")
    with pytest.raises(ModelError, match="can only read files in its own folder") as caught:
        rewards(folder, path.format(outside=folder.parent))
    assert caught.value.line == 2


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("absent.csv", "no such file"),
        ("data", "not a regular file"),
        ("pipe.csv", "not a regular file"),
        ("loop.csv", "cannot read"),
        ("n" * 300, "cannot read"),
        ("a\0b", "not the name of a file"),
        ("", "not the name of a file"),
    ],
    ids=lambda text: text[:12].encode("unicode_escape").decode(),
)
@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_only_a_regular_file_is_read(folder, path, message):
    os.mkfifo(folder / "pipe.csv")
    (folder / "loop.csv").symlink_to("loop.csv")
    with pytest.raises(ModelError, match=message):
        rewards(folder, path)


@pytest.mark.parametrize(("limit", "size"), [("csv_bytes", 10), ("csv_lines", 3)])
def test_a_host_can_bound_the_size_of_a_file(folder, limit, size):
    assert rewards(folder, "data/other.csv", Limits(**{limit: size})) == [3, 4]
    with pytest.raises(ModelError, match=rf"Limits\({limit}="):
        rewards(folder, "data/other.csv", Limits(**{limit: size - 1}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;price\n1;1.250\n2;7\n", "row 2, column 'price': '1.250' is ambiguous"),
        ("a,price\n1,5\n2,7O\n", "row 3, column 'price': expected a number, but found '7O'"),
        ("a,prize\n1,5\n2,7\n", "did you mean 'prize'?"),
        ("a,price\nday,euros\n1,5\n2,7\n", "'price' stands above row 2"),
    ],
)
def test_a_fault_in_a_file_is_placed_in_the_model_too(folder, text, message):
    (folder / "bad.csv").write_text(text)
    with pytest.raises(ModelError) as caught:
        rewards(folder, "bad.csv")
    assert message in str(caught.value)
    assert caught.value.line == 4


def test_a_column_of_text_holds_labels(folder):
    (folder / "days.csv").write_text("day,weather\n0,wet\n1,dry\n")
    text = """param pay = {dry: 1, wet: 5} state day in 0..1 state w in {dry, wet}
    action a { let seen = csv("days.csv")["weather"][day] reward pay[seen] * (w == seen) }"""
    assert parse(text, base_dir=folder).compile().rewards.tolist() == [0, 5, 1, 0]


def test_a_bundled_model_needs_no_disk(folder):
    def bundle():
        return read_model(folder / "m.dpm")._bundled([{"file": "data/other.csv"}])

    model = pickle.loads(pickle.dumps(bundle()))
    assert model._digest() == bundle()._digest()
    (folder / "data" / "other.csv").write_text("price\n5\n6\n")
    (folder / "prices.csv").unlink()
    assert model._digest() != bundle()._digest()
    assert model.compile().rewards.tolist() == [1.5, 2]
    assert model.compile({"file": "data/other.csv"}).rewards.tolist() == [3, 4]
