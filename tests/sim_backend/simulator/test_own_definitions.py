"""A lab's own circuits in the simulator, against Stim's samples and values worked out with Stim."""

import itertools
import json

import numpy as np
import pytest
import stim
from lab_circuits import OWN
from oracles import SIGNS, bell_pair, fits
from scipy.linalg import hadamard
from tagging import drain

from distimator.core import BELL_STATES, EVERY_BIT, SIDES
from distimator.drivers import TagFileDetector
from distimator.estimator import Catalogue, circuit_number
from distimator.sim_backend import SimulatedDetector, SimulatedTagDetector, Source, TagSource

DEFINE = OWN | {
    "cy": {"pairs": 3, "alice": "S 2\nCY 2 0\nCY 0 1\nMY 2\nM !1"},
    "iswap": {"pairs": 2, "alice": "C_XYZ 1\nISWAP 1 0\nMY !1"},
    "own-bob": {  # He has one gate more than she has.
        "pairs": 3,
        "alice": "CX 0 1\nCZ 1 2\nM 1\nMX 2",
        "bob": "Y 0\nCX 0 1\nSWAP 1 2\nCZ 1 2\nM 2\nMX !1",
    },
}
CONJUGATES = {"S": "S_DAG", "SQRT_X": "SQRT_X_DAG", "ISWAP": "ISWAP_DAG"}
Q, PAPERS_Q, GOOD_Q = (0.86, 0.09, 0.01, 0.04), (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
READOUTS = [(0.9, 0.99), (0.97, 0.85), (0.8, 0.95), (0.99, 0.92), (1, 1), (0.86, 0.98)]
NOISE = {
    side: {
        "cnot_depolarizing": 0.01 * (2 + way),
        "gate_error": [0.06, 0.0, 0.03, 0.01][::way],
        "memory_depolarizing": [0.08, 0.0, 0.05, 0.02, 0.01][::way],
        "memory_dephasing": [0.0, 0.05, 0.01, 0.03, 0.0][::way],
    }
    | {f"readout_{bit}": each for bit, each in zip(EVERY_BIT, READOUTS[::way], strict=True)}
    for side, way in zip(SIDES, (1, -1), strict=True)
}


def conjugated(gate, qubits):
    """Return Stim text for a gate's complex conjugate."""
    if gate == "CY":
        return f"CY {qubits}\nZ {qubits.split()[0]}"
    if gate == "C_XYZ":
        return f"C_XYZ {qubits}\nX {qubits}"
    return f"{CONJUGATES.get(gate, gate)} {qubits}"


def stim_outcomes(name, preparations, shots, seed=0):
    """Return each shot under NOISE as a number, whose digits are Alice's bits and then Bob's."""
    base, _, kept = name.partition("+")
    definition, read = DEFINE[base], []
    lines = [text.format(a=k, b=5 + k) for k, text in enumerate(preparations)]
    for first, (side, node) in zip((0, 5), NOISE.items(), strict=True):
        for k, entry in enumerate(range(-definition["pairs"], 0), first):
            lines.append(f"DEPOLARIZE1({node['memory_depolarizing'][entry] * 3 / 4}) {k}")
            lines.append(f"Z_ERROR({node['memory_dephasing'][entry]}) {k}")
        errors, bits = iter(node["gate_error"]), iter(EVERY_BIT)
        for step in stim.Circuit(definition.get(side, definition["alice"])):
            for group in step.target_groups():
                qubits = " ".join(
                    "!" * each.is_inverted_result_target + str(first + each.value) for each in group
                )
                as_written = f"{step.name} {qubits}"
                lines.append(as_written if side in definition else conjugated(step.name, qubits))
                if step.name.startswith("M"):
                    read.append(node[f"readout_{next(bits)}"])
                elif len(group) == 2:
                    for chance in (node["cnot_depolarizing"] * 15 / 16, next(errors) * 5 / 4):
                        lines.append(f"DEPOLARIZE2({chance}) {qubits}")
        if kept:
            lines.append(f"M{kept.upper()} {first}")
            read.append(node["readout_kept"])
    bits = stim.Circuit("\n".join(lines)).compile_sampler(seed=seed).sample(shots)
    right = np.where(bits, *np.transpose(read)[::-1])
    bits ^= np.random.default_rng(seed).random(bits.shape) >= right
    return bits @ 2 ** np.arange(len(read))[::-1]


def sampled(name, count, **settings):
    """Return each trial's outcome, numbered as Stim's are, and its frame."""
    source = Source(define=DEFINE, circuits=name, **{"noise": NOISE} | settings)
    nodes = [source.sample(side, 0, count) for side in SIDES]
    measured = source.catalogue.named(name).bits
    assert not any(nodes[0][bit].any() for bit in nodes[0].keys() & set(EVERY_BIT) - set(measured))
    bits = np.column_stack([node[bit] for node in nodes for bit in measured])
    return bits @ 2 ** np.arange(bits.shape[1])[::-1], nodes[0]["frame"]


def alike(*samples):
    """Whether every parity has one mean in both samples. Equal ones fail once in 10⁵ at most."""
    size = 2 ** int(max(each.max() for each in samples)).bit_length()
    signs = hadamard(size, np.float32)
    one, other = (signs @ np.bincount(each, minlength=size).astype(np.float32) for each in samples)
    counts = np.array([len(each) for each in samples])
    return np.abs(one / counts[0] - other / counts[1]).max() < 5.7 * np.sqrt((1 / counts).sum())


def pairs_in(name):
    return DEFINE[name.partition("+")[0]]["pairs"]


@pytest.mark.parametrize("base", DEFINE)
def test_a_noisy_circuit_gives_stims_outcomes(base):
    for name in (base, f"{base}+z", f"{base}+x", f"{base}+y"):
        ours, _ = sampled(name, 100_000, q=Q)
        assert alike(ours, stim_outcomes(name, [bell_pair(Q)] * pairs_in(name), 100_000))
    assert not alike(ours, sampled(name, 100_000, q=Q, noise={"alice": NOISE["alice"]})[0])


@pytest.mark.parametrize("base", DEFINE)
def test_each_frame_names_the_pairs_that_stim_needs_to_give_the_same_bits(base):
    name, pairs = f"{base}+y", pairs_in(base)
    ours, frames = sampled(name, 2**pairs * 3000, q=Q, heralds=["phi+", "psi-"], state="phi-")
    seen, counts = np.unique(frames, return_counts=True)
    assert fits(counts, np.full(2**pairs, 2.0**-pairs))
    for frame in seen.tolist():
        made = [bell_pair(Q, frame >> 2 * k & 3 ^ 1) for k in range(pairs)]
        assert alike(ours[frames == frame], stim_outcomes(name, made, 3000, frame))


@pytest.mark.parametrize("name", ["cy+y", "iswap+x", "own-bob+y", "ms+z"])
def test_polarised_qubits_are_turned_and_read_the_way_that_stim_does(name):
    """Bell-diagonal pairs cannot show which way a turn goes, or which eigenvalue reads 0."""
    states = {"I": [1, 0], "H": [1, 1], "SQRT_X_DAG": [1, 1j]}
    for (alice, a), (bob, b) in itertools.product(states.items(), repeat=2):
        vector = np.kron(a, b) / np.linalg.norm(np.kron(a, b))
        ours, _ = sampled(name, 3000, density_matrix=np.outer(vector, vector.conj()))
        made = [f"{alice} {{a}}\n{bob} {{b}}"] * pairs_in(name)
        assert alike(ours, stim_outcomes(name, made, 3000))


@pytest.mark.parametrize(
    ("base", "q", "success", "kept"),
    [
        ("cz", PAPERS_Q, 0.5918, (0.6622, 0.2095, 0.0674, 0.0608)),
        ("ms", PAPERS_Q, 0.6020, (0.6535, 0.0523, 0.2369, 0.0573)),
        ("two-bit-checks", PAPERS_Q, 0.4687, (0.5978, 0.3763, 0.0106, 0.0153)),
        ("four-pair", PAPERS_Q, 0.2376, (0.6826, 0.2417, 0.0363, 0.0394)),
        ("four-pair", GOOD_Q, 0.6192, (0.9693, 0.0234, 0.0036, 0.0036)),
        ("five-pair", GOOD_Q, 0.5688, (0.9345, 0.0002, 0.0651, 0.0003)),
    ],
)
def test_success_and_the_kept_pair_have_their_known_values(base, q, success, kept):
    def differences(name, count, q):
        outcomes, _ = sampled(name, count, q=q, noise=None)
        bits = len(Catalogue.of(DEFINE).named(name).bits)
        return outcomes >> bits ^ outcomes % 2**bits

    correlations = [1]
    for name in (f"{base}+{basis}" for basis in "zxy"):
        wrong = differences(name, 300_000, q) ^ differences(name, 1, (1, 0, 0, 0))
        assert (wrong < 2).mean() == pytest.approx(success, abs=0.004)
        correlations.append(1 - 2 * wrong[wrong < 2].mean())
    assert SIGNS @ correlations / 4 == pytest.approx(kept, abs=0.006)


def test_five_pairs_that_wait_by_a_column_are_as_those_that_wait_that_long():
    def waiting(waits):
        lifetimes = {"t1_s": [1.0, 2.0, 0.8, 1.5, 1.0], "t2_s": 1.2}
        return {side: NOISE[side] | lifetimes | {"wait_s": waits} for side in SIDES}

    settings = {"q": Q, "phase_rad": 0.3, "common_phase_rad": 0.3, "draws": {"t": "uniform:1:1"}}
    waits = [0.2, 0.05, 0.1, 0.15]
    from_column = [{"column": "t", "scale": each} for each in waits]
    ours, _ = sampled("five-pair+z", 50_000, noise=waiting([*from_column, 0]), **settings)
    for fixed, is_alike in (([*waits, 0], True), ([0, *waits], False)):
        theirs, _ = sampled("five-pair+z", 200_000, noise=waiting(fixed), seed=1, **settings)
        assert alike(ours, theirs) == is_alike


def test_a_common_phase_on_five_pairs_is_the_mean_over_fixed_phases():
    ours, _ = sampled("five-pair+x", 60_000, q=Q, common_phase_rad=10)
    phases = np.arange(6) * np.pi / 3
    fixed = [
        sampled("five-pair+x", 10_000, q=Q, phase_rad=each, seed=seed)[0]
        for seed, each in enumerate(phases, 1)
    ]
    assert alike(ours, np.concatenate(fixed))
    assert not alike(ours, fixed[0])


def test_rows_depend_neither_on_the_batches_nor_on_the_order_of_the_definitions():
    settings = {"circuits": "five-pair+,cz,epl", "heralds": BELL_STATES, "wander_over": 20_000}
    whole = Source(define=DEFINE, **settings).sample("alice", 0, 3000)
    assert whole["frame"].max() > 1000
    source = Source(define=dict(reversed(DEFINE.items())), **settings)
    parts = [source.sample("alice", a, b - a) for a, b in itertools.pairwise([0, 1, 1, 700, 3000])]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in whole}
    joined["circuit"] = Catalogue.of(DEFINE).numbers_from(source.catalogue)[joined["circuit"]]
    assert all(np.array_equal(joined[name], whole[name]) for name in whole)


def test_noise_that_leaves_out_a_pair_is_refused_at_the_start():
    later = {"from_id": 10**9, "bob": {"memory_dephasing": [0.1, 0.1, 0]}}
    with pytest.raises(ValueError, match=r"do not cover four-pair: bob\.memory_dephasing"):
        Source(define=OWN, circuits="cz,four-pair+", noise=[{}, later])


def test_a_detector_carries_the_further_bits_and_their_faults():
    settings = {"define": OWN, "circuits": "five-pair", "heralds": BELL_STATES}
    true = Source(**settings).sample("alice", 0, 1000)
    faults = {"stuck_m2": 500, "stuck_m1": 0}
    detector = SimulatedDetector("alice", source=settings, faults=faults)
    rows = detector.acquire(timeout_s=0)[:1000]
    assert set(rows.circuit) == {circuit_number("five-pair", define=OWN)}
    assert np.array_equal(rows.m2, true["m2"] * (rows.id < 500))
    assert not rows.x.any()
    assert all(np.array_equal(getattr(rows, name), true[name]) for name in ("z", "m3", "frame"))
    with pytest.raises(ValueError, match="stuck_m4 needs a circuit"):
        SimulatedDetector("bob", source=settings, faults={"stuck_m4": 0})


@pytest.mark.parametrize("kind", [SimulatedDetector, SimulatedTagDetector])
def test_the_record_of_a_source_has_the_definitions_that_it_uses_and_no_path(tmp_path, kind):
    (path := tmp_path / "own.yaml").write_text(json.dumps(OWN))
    mix = {"circuits": "cz+,direct"}
    detectors = [
        kind("a", "alice", source=mix | {"define": path}),
        kind("b", "alice", source=mix, define={"cz": OWN["cz"]}),
    ]
    for detector in detectors:
        assert detector.metadata["simulation"]["source"] == mix | {"define": {"cz": OWN["cz"]}}
        assert detector.catalogue.find("cz")
    unused = kind("c", "alice", source={"circuits": "epl", "define": path})
    assert unused.metadata["simulation"]["source"] == {"circuits": "epl"}


@pytest.mark.parametrize("mix", ["four-pair", "five-pair+,cz,epl+x,direct,double-zx"])
def test_perfect_tags_give_the_bits_of_the_source(tmp_path, mix):
    settings = {"define": OWN, "circuits": mix, "heralds": BELL_STATES}
    tags = TagSource("alice", settings, rate=1e6)
    tags.write_dump(tmp_path / "a", 3000)
    wiring = {"channel_map": tags.channel_map, "define": OWN}
    rows = drain(TagFileDetector("dump", tmp_path / "a", **wiring))
    live = SimulatedTagDetector("alice", source=settings).acquire(timeout_s=0)[:3000]
    for name, column in Source(**settings).sample("alice", 0, 3000).items():
        assert np.array_equal(getattr(rows, name), column)
        assert np.array_equal(getattr(live, name), column)
