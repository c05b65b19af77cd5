import io
import json
import zipfile
from dataclasses import MISSING, fields
from pathlib import Path

import numpy as np
import pytest
from named_models import orchard, plain, random_mdp

import dpmodel
from dpmodel import MDP, ModelError
from dpmodel.mdp import Notes

VERSION_1 = Path(__file__).parent / "data" / "orchard_v1.npz"


def altered(tmp_path, change, source=VERSION_1):
    """Save a file again, once `change` has had its header and its arrays."""
    with np.load(source) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    np.savez(tmp_path / "m.npz", **{"header": np.array(json.dumps(header).encode()), **arrays})
    return tmp_path / "m.npz"


def test_a_file_of_version_1_loads():
    assert plain(dpmodel.load(VERSION_1)) == plain(orchard())


def test_the_sample_sets_every_note_of_version_1():
    notes = orchard()._notes
    for field in fields(Notes):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        is_later = field.name in ("rational", "time", "constraints", "chance_reports")
        assert is_later or plain(getattr(notes, field.name)) != plain(default)


@pytest.mark.parametrize(
    "mdp",
    [
        orchard(),
        random_mdp(0),
        random_mdp(1, leaky=True),
        MDP.from_pairs([0, 1], [1, 2], [[0.5, 3], [0, 1]], [7, 2**40], stochastic=False),
        MDP.from_pairs([0], [1], [[0]], stochastic=False),
        MDP.from_pairs([0, 1, 2], [1, 2, 3], np.full((3, 3), 1 / 3, np.float16)),
    ],
)
def test_a_model_comes_back_bit_for_bit(tmp_path, mdp):
    dpmodel.save(mdp, tmp_path / "a.npz")
    loaded = dpmodel.load(tmp_path / "a.npz")
    assert plain(loaded) == plain(mdp)
    dpmodel.save(loaded, tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


def test_numpy_reads_every_array_without_pickle(tmp_path):
    dpmodel.save(orchard(), tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    assert arrays["format_version"] == 1
    assert len(arrays["row_starts"]) - 1 == 4  # nine pairs share four rows


def test_compression_byte_order_and_additions_do_not_matter(tmp_path):
    def swap(header, arrays):
        header["added_later"] = [1]
        arrays.update({k: a.astype(a.dtype.newbyteorder(">")) for k, a in arrays.items()}, new=[1])

    with np.load(altered(tmp_path, swap)) as archive:
        np.savez_compressed(tmp_path / "small.npz", **archive)
    assert plain(dpmodel.load(tmp_path / "small.npz")) == plain(orchard())


def test_a_later_version_is_refused_before_anything_else_is_read(tmp_path):
    np.savez(tmp_path / "m.npz", format_version=3)
    with pytest.raises(ModelError, match=r"format version 3, from a later dpmodel.*upgrade"):
        dpmodel.load(tmp_path / "m.npz")


def test_foreign_arrays_point_to_from_arrays(tmp_path):
    np.savez(tmp_path / "m.npz", P=np.eye(2), R=np.ones(2))
    with pytest.raises(ModelError, match="from_arrays"):
        dpmodel.load(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("stem", "index", "value", "fault"),
    [
        ("pair_starts", 0, 1, "pair_starts does not rise"),
        ("pair_starts", 1, 0, "a state has no action"),
        ("pair_starts", -1, 10, "pair_starts does not rise"),
        ("rewards", 0, np.nan, "rewards are not all finite"),
        ("pair_rows", 0, 4, "a pair's row is out of range"),
        ("pair_rows", 0, -1, "a pair's row is out of range"),
        ("row_starts", 1, 99, "row_starts does not rise"),
        ("targets", 1, 5, "a target is out of range"),
        ("targets", 1, 1, "targets do not rise"),
        ("weights", 0, 0, "a weight is not positive"),
        ("weights", 0, np.inf, "weights are not all finite"),
        ("weights", 0, 0.26, "do not make 1"),
        ("leaks", 2, 0, "do not make 1"),
        ("leaks", 0, 2, "sum is out of range"),
        ("variable", 0, 1 / 3, "is repeated"),
        ("variable", 0, np.nan, "not all finite"),
        ("state_codes", 0, 1, "two states have the same name"),
        ("state_codes", 0, 6, "code is out of range"),
        ("action_codes", 0, 5, "a pair's action is out of range"),
        ("action_numbers", 0, 1, "action numbers do not rise"),
        ("action_numbers", 0, -1, "action number is out of range"),
        ("argument", 0, np.inf, "not all finite"),
        ("terminal", 0, np.inf, "not all finite"),
        ("state_report", 0, np.nan, "report 'dry'"),
        ("pair_report", 0, np.nan, "report 'picked'"),
        ("policy", 2, 0, "in policy 'lazy'"),
    ],
)
def test_a_broken_invariant_is_refused(tmp_path, stem, index, value, fault):
    def change(_, arrays):
        next(array for name, array in arrays.items() if name.startswith(stem))[index] = value

    with pytest.raises(ModelError, match=f"is damaged: .*{fault}"):
        dpmodel.load(altered(tmp_path, change))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: a[:-1],
        lambda a: a[:0],
        lambda a: a[:, None],
        lambda a: a.astype(object),
        lambda a: a.astype("S9"),
        None,
    ],
    ids=["short", "empty", "matrix", "pickled", "bytes", "missing"],
)
def test_every_array_is_checked_for_shape_and_type(tmp_path, spoil):
    with np.load(VERSION_1) as archive:
        names = set(archive) - {"header", "format_version"}
    for name in names:

        def change(_, arrays, name=name):
            old = arrays.pop(name)
            if spoil:
                arrays[name] = spoil(old)

        with pytest.raises(ModelError, match="is damaged"):
            dpmodel.load(altered(tmp_path, change))


@pytest.mark.parametrize(
    "change",
    [
        {"initial": 5},
        {"initial": True},
        {"rounding": 0.5},
        {"title": 3},
        {"title": "\ud800"},
        {"variables": []},
        {"variables": [3]},
        {"actions": [{"name": "a", "size": 10**12, "arguments": []}]},
        {"objective": {"criterion": "best", "minimize": False}},
        {"objective": {"criterion": "bias", "minimize": False, "discount": 0.5}},
        {"objective": {"criterion": "discounted", "minimize": False}},
        {"terminal": "rewards"},
    ],
    ids=str,
)
def test_a_wrong_header_is_refused(tmp_path, change):
    with pytest.raises(ModelError, match="is damaged"):
        dpmodel.load(altered(tmp_path, lambda header, _: header.update(change)))


def test_a_shape_that_lies_takes_no_memory(tmp_path):
    member = io.BytesIO()
    claim = {"descr": "<i8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(member, claim)
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("format_version.npy", member.getvalue())
    with pytest.raises(ModelError, match="its size is not what its shape says"):
        dpmodel.load(tmp_path / "m.npz")


def test_a_cut_or_a_flipped_bit_never_gives_another_model(tmp_path):
    whole, path, expected = VERSION_1.read_bytes(), tmp_path / "m.npz", plain(orchard())
    for length in range(0, len(whole), 211):
        path.write_bytes(whole[:length])
        with pytest.raises(ModelError, match="is damaged"):
            dpmodel.load(path)
    rng, refused = np.random.default_rng(0), 0
    for position in rng.integers(0, len(whole), 300):
        data = bytearray(whole)
        data[position] ^= 1 << int(rng.integers(8))
        path.write_bytes(data)
        try:
            assert plain(dpmodel.load(path)) == expected  # zip has bytes that mean nothing
        except ModelError:
            refused += 1
    assert refused > 150


def version_2(body):
    return dpmodel.parse(f"state x in 0..1\nreport up = x\n{body}").compile()


DRAWN = "action a { x' ~ {0: 1/4, 1: 3/4}; duration 1 + 2 * x' }"
RATES = "action a { reward x; rates { 5: { x' = 1 - x } } }"
LIMITED = "subject to up <= 0.5\naction a { x' = 0 }"


@pytest.mark.parametrize("body", [DRAWN, RATES, LIMITED, "action a { duration 2 }"])
def test_time_and_constraints_come_back_from_version_2(tmp_path, body):
    dpmodel.save(mdp := version_2(body), tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz") as archive:
        assert archive["format_version"] == 2
    loaded = dpmodel.load(tmp_path / "m.npz")
    assert plain(loaded._system) == plain(mdp._system)
    assert repr(loaded._notes.time) == repr(mdp._notes.time)
    assert loaded._notes.constraints == mdp._notes.constraints


@pytest.mark.parametrize(
    ("body", "key", "value", "fault"),
    [
        (RATES, "clock", 3.0, "not a power of 2"),
        (DRAWN, "clock", 2.0, "both rates and durations"),
        (DRAWN, "durations", [1.0], "durations number 1"),
        (DRAWN, "durations", [1.0, 1.0], "not its outcomes' mean"),
        (DRAWN, "outcome_pairs", [1, 1, 0, 0], "not in the order"),
        (DRAWN, "outcome_pairs", [0, 0, 2, 2], "pair is out of range"),
        (DRAWN, "outcome_targets", [0, 1, 0, -2], "target is out of range"),
        (DRAWN, "outcome_targets", [1, 0, 0, 1], "do not make its row"),
        (DRAWN, "outcome_lengths", [-2.0, 4.0, 1.0, 3.0], "the duration is -2"),
        ("action a { duration 2 }", "durations", [0.0, 1.0], "time stands still"),
        (LIMITED, "constraints", ({"report": "q", "at_most": True, "bound": 1.0},), "named 'q'"),
        (LIMITED, "constraints", ({"report": "up"},), "no valid 'at_most'"),
    ],
)
def test_damage_to_time_or_constraints_is_refused(tmp_path, body, key, value, fault):
    def change(header, arrays):
        (arrays if isinstance(value, list) else header)[key] = value

    dpmodel.save(version_2(body), tmp_path / "good.npz")
    with pytest.raises(ModelError, match=f"is damaged: .*{fault}"):
        dpmodel.load(altered(tmp_path, change, tmp_path / "good.npz"))
