"""Counts by name and by outcome, in tables and in dictionaries."""

import json
from collections import Counter

import pytest

from distimator.estimator import Counts, Histogram
from distimator.storage.tables import open_table

BITS = ["alice_z", "alice_x", "bob_z", "bob_x"]
NAMED = {"both": 7108, "z_only": 452, "x_only": 1590, "neither": 850}
DOWN = "both,7108\nz_only,452\nx_only,1590\nneither,850\n"
ACROSS = "both,z_only,x_only,neither\n7108,452,1590,850\n"
ORDER = ["bob_x", "alice_z", "alice_x", "bob_z"]


@pytest.mark.parametrize(
    "text",
    [
        ACROSS,
        "shots,100\nnote," + ACROSS.replace("\n", "\nmoved,", 1),
        "Totals of both nodes\n\n,Neither,X only,Z only,Both,Total\n0,850,1590,452,7108,10000\n",
        "# both z_only x_only neither\n7.108e+03 4.52e+02 1.59e+03 8.5e+02\n",
        'both,z_only,x_only,neither\n"7,108",452,"1,590",850',
        DOWN,
        "Counts in both bases\nname,value\ndelta,0.01\n" + DOWN + "total,10000\n",
        "outcome;count\n" + DOWN.replace(",", ";"),
        "value,name\n7108,both\n452,z_only\n1590,x_only\n850,neither\n",
        ",name,value\n0,both,7108\n1,z_only,452\n2,x_only,1590\n3,neither,850\n",
        f"```json\n{json.dumps(NAMED)}\n```\n",
        DOWN.replace(",", ": "),
        DOWN.replace(",", " = "),
        DOWN.replace(",", "   ").replace("_", " ").title(),
        json.dumps(NAMED),
        json.dumps(NAMED, indent=2).encode("utf-16"),
        json.dumps({"status": "ok", "q": None, "counts": NAMED, "file": "a/b"}).replace("/", "\\/"),
        f"# Monday\ncounts = {NAMED}\n",
    ],
)
def test_four_named_counts_are_read_in_any_arrangement(text, save):
    table = open_table(save(text))
    assert table.histogram == Histogram.of_counts(Counts(**NAMED))
    assert not table.warnings
    assert list(table.batches()) == []


def test_counts_of_flipped_heralds_are_kept(save):
    counts = {**NAMED, "z_flipped": 30, "x_flipped": 20, "both_flipped": 5}
    assert open_table(save(json.dumps({"counts": counts}))).histogram.counts == Counts(**counts)


def rows(keys, form):
    return "".join(form.format(key=key, bits=",".join(key), count=n) for key, n in keys.items())


FORMS = {
    "json": json.dumps,
    "repr": repr,
    "counter": lambda keys: repr(Counter(keys)),
    "numpy": lambda keys: "{" + rows(keys, "np.str_('{key}'): np.int64({count}), ") + "}",
    "list of one": lambda keys: json.dumps([keys], indent=1),
    "registers": lambda keys: repr({f"{key[:1]} {key[1:]}": n for key, n in keys.items()}),
    "hex": lambda keys: json.dumps(
        {"results": [{"data": {"counts": {hex(int(key, 2)): n for key, n in keys.items()}}}]}
    ),
    "named columns": lambda keys: ",".join(ORDER) + ",Counts\n" + rows(keys, "{bits},{count}\n"),
    "named strings": lambda keys: "outcome,count\n" + rows(keys, "{key},{count}\n"),
    "bare strings": lambda keys: rows(keys, "{key} {count}\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_counts_by_outcome_match_the_triplets(form, run, save, truth):
    keys = dict(Counter("".join(map(str, bits)) for bits in run[ORDER].to_numpy()))
    path = save(FORMS[form](keys))
    table = open_table(path, bit_order=None if form == "named columns" else ORDER)
    assert table.histogram.counts == Counts(both=21, z_only=10, x_only=6, neither=3)
    assert table.histogram == truth
    if form != "named columns":
        with pytest.raises(ValueError, match="`bit_order`"):
            open_table(path)


@pytest.mark.parametrize("title", ["", "Bell test, 80 MHz, 50 %\n\n", "key,value\n"])
def test_counts_may_look_like_bits(title, save):
    table = open_table(save(title + "0101,10\n1011,1\n0100,100\n1110,1000\n"), bit_order=BITS)
    assert table.histogram.counts == Counts(both=10, z_only=1101)


def test_skipped_bits_are_summed_over(save):
    table = open_table(save("{'0 0001': 5, '1 0001': 2, '1 0010': 1}"), bit_order=["skip", *BITS])
    assert table.histogram.counts == Counts(z_only=7, x_only=1)


@pytest.mark.parametrize("text", ["{}", "both,z_only,x_only,neither\n", ",".join(BITS) + ",count"])
def test_no_entries_are_no_triplets(text, save):
    assert open_table(save(text)).histogram.counts == Counts()


SIXTEEN = rows({f"{index:04b}": 50 + index for index in range(16)}, "{bits},{count}\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{'0000': 0.75,\n '0101': 0.25}", "row 1, column 'count': '0.75' is not a count: prob"),
        ("{'0000': 1.0}", "save the raw counts"),
        ("{0: 0.99, 5: -0.01}", "save the raw counts"),
        ("{10: 12, 1: 3}", "'10' may be bits or an integer"),
        ("{16: 12, 3: 3}", "'16' has 5 bits"),
        ("{'0000': 3,\n '0101': -2}", "row 2, column 'count': '-2' is not a whole number"),
        ('{"0000": 3, "0000": 2}', "'0000' comes twice"),
        ('{"0000": true}', "'True' is not a whole number"),
        ('{"0000": NaN}', "the cell is empty"),
        ('{"000": 3}', "has 3 bits, but the order names 4"),
        ('{"0x1f": 3}', "has 5 bits"),
        ('{"0000": 3,\n "0101": 2', "not one whole dictionary"),
        ('[{"0000": 3}, {"0000": 4}]', "'0', '1'; choose with `dataset`"),
        ('{"0000": 3}\n{"0000": 4}\n', "choose with `dataset`"),
        ('{"a":' + "[" * 90_000, "nested too deeply"),
        ('{"a":' + "[" * 5000 + "]" * 5000 + "}", "nested too deeply"),
        ('{"both": 3, "z_only": 1, "neither": 2}', "no count for x_only"),
        (DOWN + "both,5\n", "line 5, column 2: both is counted a second time"),
        ("0,both,7\n1,z_only,\n2,x_only,3\n3,neither,1\n", "line 2, column 3: the cell is empty"),
        (
            "hits az ax bz bx\n9 0 0 0 0\n7 0 1 0 1\n8 1 0 1 0\n1 1 1 1 0\n",
            "'hits' may hold counts",
        ),
        (DOWN + "total,9999\n", "add up to 10000"),
        (DOWN.replace("452", "4.5"), "line 2, column 2: '4.5'"),
        (DOWN.replace("7108", "7,108"), "line 1, column 2: both has a second value"),
        (DOWN.replace(",", ";").replace("7108", "7.108"), "thousands mark"),
        (ACROSS + "1,2,3,4\n", "line 3, column 1 (both): a second row"),
        (",".join(BITS) + ",count\n0,0,0,1,5\n0,0,0,1,6\n", "line 3, column 5 (count): this"),
        (",".join(BITS) + ",hits\n" + SIXTEEN, "line 1, column 5: each outcome has one row"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_doubtful_counts_are_refused(text, expected, save):
    with pytest.raises(ValueError, match=r"data\.csv") as caught:
        open_table(save(text), bit_order=BITS)
    assert expected in str(caught.value)
