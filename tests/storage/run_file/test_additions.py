"""What a lab adds to a closed run file, through a rebuild."""

import gzip
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import call, call_json

from distimator.estimator import Triplets
from distimator.storage import RunFile, RunWriter, recover

ROWS, MORE = 1500, 7
COMPOUND = np.dtype([("volts", ">f4"), ("on", "?")])
ATTRIBUTES = {
    "text": "µs",
    "texts": np.array(["a", "bc"], h5py.string_dtype()),
    "fixed": np.bytes_("ps"),
    "narrow": np.array([[1, 2]], ">i2"),
    "flag": np.True_,
    "complex": np.complex64(1j),
    "record": np.array((1.5, True), COMPOUND),
    "choice": np.array(1, h5py.enum_dtype({"off": 0, "on": 1}, "i1")),
    "empty": h5py.Empty("f4"),
    "large": np.arange(8000.0),
}
HOLDERS = ["/", "triplets", "triplets/id", "triplets/bob_z", "ended", "lab", "lab/packed", "type"]


def sample(path):
    path.write_bytes(gzip.decompress(Path(__file__).with_name("format_2.h5.gz").read_bytes()))
    return path


def call_for_a_rebuild(file):
    file["triplets/id"].resize((ROWS + 1,))  # as a crash leaves it


def add_everything(file):
    lab = file.create_group("lab", track_order=True)
    lab["z_first"], lab["a_second"] = [1], "two"
    lab.create_dataset("packed", data=np.arange(500), compression="gzip")
    lab["records"] = np.array([(2.5, False)], COMPOUND)
    lab.create_dataset("names", (2,), h5py.string_dtype(), fillvalue="none")[0] = "µ"
    lab["loop"], lab["root"], lab["twin"] = lab, file, lab["packed"]
    lab[b"caf\xe9"] = [3]
    file["type"] = COMPOUND
    for holder in HOLDERS:
        file[holder].attrs.update(ATTRIBUTES)
    h5py.h5o.set_comment(lab.id, b"cooled")

    file["a_hard"] = file["triplets/id"]
    file["soft"], file["dangling"] = h5py.SoftLink("/triplets/id"), h5py.SoftLink("/nowhere")
    file["triplets/outside"] = h5py.ExternalLink("calibration.h5", "/gain")

    ids = file["triplets/id"]
    file.attrs["favourite"], ids.attrs["window"] = lab.ref, ids.regionref[10:13]
    file.create_dataset("pointers", (3,), h5py.ref_dtype)[:2] = [ids.ref, lab["packed"].ref]
    file["pointer"] = lab.ref
    file["index"] = np.array([(4, lab.ref)], [("n", "i4"), ("to", h5py.ref_dtype)])
    for name in ("kelvin", "hours"):
        file[name] = np.zeros(ROWS)
    file["hours"].make_scale("hours")
    file["kelvin"].dims[0].attach_scale(ids)
    file["triplets/bob_z"].dims[0].attach_scale(file["hours"])
    file["triplets/bob_z"].dims[0].label = "trial"


@pytest.fixture(scope="module", params=["earliest", "latest"])
def rebuilt(request, tmp_path_factory):
    """A file with every kind of addition, which has been rebuilt and has then grown in place."""
    path = sample(tmp_path_factory.mktemp("rebuilt") / "run.h5")
    with h5py.File(path, "r+", libver=(request.param, "latest")) as file:
        add_everything(file)
        call_for_a_rebuild(file)
    assert recover(path)
    inode, trials = path.stat().st_ino, RunFile(path).to_pandas().head(MORE)
    writer = RunWriter.reopen(path)
    writer.add_triplets(Triplets(**{name: trials[name].to_numpy() for name in trials.columns[:-2]}))
    writer.commit(writer.checkpoint.progress, {}, {})
    writer.close()
    assert (path.stat().st_ino, list(path.parent.iterdir())) == (inode, [path])
    with h5py.File(path, "r") as file:
        yield file


def test_attributes_keep_their_values_and_exact_types(rebuilt, tmp_path):
    with h5py.File(tmp_path / "expected.h5", "x", libver="v110") as expected:
        expected.attrs.update(ATTRIBUTES)
        for holder in HOLDERS:
            for name, value in expected.attrs.items():
                found = rebuilt[holder].attrs
                assert found.get_id(name).get_type() == expected.attrs.get_id(name).get_type()
                assert np.array_equal(found[name], value), (holder, name)
    assert rebuilt.id.get_comment(b"lab") == b"cooled"


def test_nothing_on_our_datasets_needs_an_hdf5_later_than_1_10(rebuilt):
    def version(item):
        return item.get_type().encode()[2] >> 4  # of the datatype message; 1.10 reads up to 3

    attributes = rebuilt["triplets/id"].attrs
    assert max(version(attributes.get_id(name)) for name in attributes) <= 3
    assert max(version(rebuilt[name].id) for name in ("history", "unmatched/alice")) <= 3


def test_groups_datasets_and_types_are_kept_in_any_format(rebuilt):
    lab = rebuilt["lab"]
    assert list(lab)[:2] == ["z_first", "a_second"]
    assert (lab["a_second"][()], lab[b"caf\xe9"][0]) == (b"two", 3)
    assert (lab["packed"].compression, lab["packed"][:].tolist()) == ("gzip", list(range(500)))
    assert (lab["names"].asstr()[:].tolist(), lab["names"].fillvalue) == (["µ", "none"], b"none")
    assert (lab["records"][:].tolist(), rebuilt["type"].dtype) == ([(2.5, False)], COMPOUND)


def test_links_stay_links_and_lead_to_the_growing_dataset(rebuilt):
    assert len(rebuilt["a_hard"]) == len(rebuilt["soft"]) == ROWS + MORE
    assert rebuilt.get("soft", getlink=True).path == "/triplets/id"
    assert rebuilt.get("dangling", getlink=True).path == "/nowhere"
    outside = rebuilt["triplets"].get("outside", getlink=True)
    assert (outside.filename, outside.path) == ("calibration.h5", "/gain")
    lab = rebuilt["lab"]
    assert (lab["loop"], lab["root"], lab["twin"]) == (lab, rebuilt["/"], lab["packed"])


def test_references_and_scales_lead_into_the_new_file(rebuilt):
    lab, ids = rebuilt["lab"], rebuilt["triplets/id"]
    first, second, null = rebuilt["pointers"][:]
    assert (rebuilt[first], rebuilt[second], bool(null)) == (ids, lab["packed"], False)
    to_lab = [rebuilt.attrs["favourite"], rebuilt["pointer"][()], rebuilt["index"][0]["to"]]
    assert [rebuilt[each] for each in to_lab] == [lab] * 3
    assert ids[ids.attrs["window"]].tolist() == ids[10:13].tolist()
    axis = rebuilt["triplets/bob_z"].dims[0]
    assert (axis.label, axis.items()) == ("trial", [("id", ids), ("hours", rebuilt["hours"])])
    assert rebuilt["kelvin"].dims[0].values() == [ids]
    assert len(ids.attrs["REFERENCE_LIST"]) == 11  # our ten columns, and the lab's one


def tear_header(path, name):
    """Spoil the checksum of a dataset's header, as when half of it is old."""
    with h5py.File(path, "r") as file:
        address = file.id.links.get_info(name.encode()).u
    data = bytearray(path.read_bytes())
    flags = data[address + 5]
    size_at, width = address + (22 if flags & 0x20 else 6), 2 ** (flags & 3)
    data[size_at + width + int.from_bytes(data[size_at : size_at + width], "little")] ^= 1
    path.write_bytes(data)


def test_what_cannot_be_copied_is_named_and_costs_nothing_else(tmp_path):
    path = sample(tmp_path / "run.h5")
    with h5py.File(path, "r+", libver="v110") as file:
        for name in "abc":
            file.create_dataset(f"lab/{name}", data=[1, 2], maxshape=(None,))
        file.attrs.update(broken=file["lab/b"].ref, sound=5)
        file["triplets/bob_x"].attrs["unit"] = "bit"
        call_for_a_rebuild(file)
    tear_header(path, "lab/b")
    tear_header(path, "triplets/bob_x")
    before = path.read_bytes()
    shutil.copy(path, twin := tmp_path / "twin.h5")

    done = call_json("recover", path)
    lost = ["what was added to /triplets/bob_x", "/lab/b", "the attribute broken of /"]
    assert done["left_behind"] == RunFile(path).events[-1]["left_behind"] == lost
    assert (done["triplets"], Path(done["original"]).read_bytes() == before) == (ROWS, True)
    with h5py.File(path, "r") as file:
        assert (list(file["lab"]), file.attrs["sound"]) == (["a", "c"], 5)
    assert "could not be copied: /lab/b" in call("recover", twin).out


@pytest.mark.parametrize("name", ["triplets/id", "triplets/bob_x", "history"])
def test_a_torn_header_of_ours_with_no_additions_is_no_loss(tmp_path, name):
    path = sample(tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file["second_name"] = file[name]
    tear_header(path, name)
    assert recover(path)
    assert list(tmp_path.iterdir()) == [path]
    with h5py.File(path, "r") as file:
        assert file["second_name"] == file[name]
