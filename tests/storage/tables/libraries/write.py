"""Have the real libraries write the files in this folder. None of them is a dependency of ours.

Install the packages that versions.json lists in a spare environment, and run this in its folder.

Each of the four bits has its own chance of being 1, so any wrong order changes the counts.
expected.json has each file's counts by alice_z, alice_x, bob_z and bob_x, from its library's API.
"""

import json
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import cirq
import numpy as np
import stim
from braket.circuits import Circuit as BraketCircuit
from braket.default_simulator import StateVectorSimulator
from braket.tasks import GateModelQuantumTaskResult
from pytket import Bit, Circuit as TketCircuit
from pytket.extensions.qiskit import AerBackend
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder

BITS = ("alice_z", "alice_x", "bob_z", "bob_x")
CHANCES = (0.1, 0.35, 0.6, 0.85)
ANGLES = 2 * np.arcsin(np.sqrt(CHANCES))
QUBITS = (2, 0, 3, 1)  # out of order, so that a qubit's number cannot pass for a bit's
SHOTS = 200
PACKAGES = "qiskit qiskit-aer qiskit-ibm-runtime cirq-core pytket pytket-qiskit stim"

expected = {}


def keep(name, columns, content=None):
    """Note the shots of each bit, and write the file unless its library has."""
    shots = np.column_stack(list(columns)).astype(int)
    assert np.allclose(shots.mean(axis=0), CHANCES, atol=0.1), name
    expected[name] = dict(sorted(Counter("".join(map(str, shot)) for shot in shots).items()))
    if isinstance(content, np.ndarray):
        np.save(name, content)
    elif content is not None:
        Path(name).write_text(content + "\n", "utf-8")


def write_qiskit(label, sizes):
    registers = [ClassicalRegister(size, name) for name, size in sizes.items()]
    circuit = QuantumCircuit(QuantumRegister(4, "q"), *registers, name="trial")
    for bit, (qubit, angle) in enumerate(zip(QUBITS, ANGLES, strict=True)):
        circuit.ry(angle, qubit)
        circuit.measure(qubit, bit)
    sampled = SamplerV2(seed=1).run([circuit], shots=SHOTS).result()
    data = sampled[0].data
    columns = [data[r.name].slice_bits(at).array for r in registers for at in range(r.size)]
    keep(f"qiskit_sampler_{label}.json", columns, json.dumps(sampled, cls=RuntimeEncoder))
    joined = sampled[0].join_data()
    if label == "two":
        keep("qiskit_joined.json", columns, json.dumps(joined, cls=RuntimeEncoder))
        keep("qiskit_bitstrings.json", columns, json.dumps(joined.get_bitstrings()))
    noise = NoiseModel()
    if label == "two":
        noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "ry")
    result = AerSimulator(noise_model=noise).run(circuit, shots=SHOTS, seed_simulator=2).result()
    numbers = np.array(list(Counter(result.get_counts().int_outcomes()).elements()))
    columns = [numbers >> bit & 1 for bit in range(4)]
    keep(f"qiskit_result_{label}.json", columns, json.dumps(result.to_dict()))
    if label == "two":
        keep("qiskit_counts.json", columns, json.dumps(result.get_counts()))


def write_cirq(label, keys):
    """``keys`` gives each key's bits. A gate delays the first, which moves its key in the file."""
    qubits = [cirq.LineQubit(number) for number in QUBITS]
    turns = [cirq.ry(angle)(qubit) for angle, qubit in zip(ANGLES, qubits, strict=True)]
    gates = [cirq.measure(*(qubits[at] for at in bits), key=key) for key, bits in keys]
    result = cirq.Simulator(seed=3).run(
        cirq.Circuit(cirq.I(qubits[0]), turns, gates), repetitions=SHOTS
    )
    columns = [result.measurements[cirq.measurement_key_name(gate)] for gate in gates]
    keep(f"cirq_{label}.json", columns, cirq.to_json(result, indent=None))
    if label != "named":
        keep(f"cirq_data_{label}.csv", columns, result.data.to_csv().strip())
    if label == "one":
        keep("cirq_histogram.txt", columns, repr(result.histogram(key="m")))


def write_pytket(label, bits):
    circuit = TketCircuit(4)
    for bit, qubit, angle in zip(bits, QUBITS, ANGLES, strict=True):
        circuit.add_bit(bit)
        circuit.Ry(angle / np.pi, qubit).Measure(circuit.qubits[qubit], bit)
    backend = AerBackend()
    result = backend.run_circuit(backend.get_compiled_circuit(circuit), n_shots=SHOTS, seed=4)
    columns = [result.get_shots([bit]) for bit in bits]
    keep(f"pytket_{label}.json", columns, json.dumps(result.to_dict()))
    if label in ("one", "named"):
        keep(f"pytket_shots_{label}.npy", columns, result.get_shots())
        keep(f"pytket_counts_{label}.txt", columns, repr(result.get_counts()))


def write_braket():
    circuit = BraketCircuit()
    for qubit, angle in zip(QUBITS, ANGLES, strict=True):
        circuit.ry(qubit, angle)
    np.random.seed(5)
    saved = StateVectorSimulator().run(circuit.measure(QUBITS).to_ir("OPENQASM"), shots=SHOTS)
    result = GateModelQuantumTaskResult.from_string(saved.json())
    columns = [result.measurements[:, result.measured_qubits.index(qubit)] for qubit in QUBITS]
    keep("braket.json", columns, saved.json())


def write_stim():
    gates = [f"X_ERROR({chance}) {q}\nM {q}" for chance, q in zip(CHANCES, QUBITS, strict=True)]
    shots = stim.Circuit("\n".join(gates)).compile_sampler(seed=6).sample(SHOTS)
    keep("stim_bool.npy", shots.T, shots)
    for form in ("01", "b8"):
        stim.write_shot_data_file(data=shots, path=f"stim.{form}", format=form, num_measurements=4)
        keep(f"stim.{form}", shots.T)
    packed = stim.Circuit("\n".join(gates)).compile_sampler(seed=6).sample(SHOTS, bit_packed=True)
    keep("stim_packed.npy", shots.T, packed)


write_qiskit("one", {"c": 4})
write_qiskit("two", {"a": 2, "b": 2})
write_qiskit("four", {"c0": 1, "c1": 1, "c2": 1, "c3": 1})
write_qiskit("named", dict.fromkeys(BITS, 1))
write_cirq("one", [("m", range(4))])
write_cirq("two", [("a", (0, 1)), ("b", (2, 3))])
write_cirq("four", [(None, [at]) for at in range(4)])
write_cirq("named", [(name, [at]) for at, name in enumerate(BITS)])
write_pytket("one", [Bit("c", at) for at in range(4)])
write_pytket("two", [Bit("z", 0), Bit("x", 0), Bit("z", 1), Bit("x", 1)])
write_pytket("named", [Bit(name, 0) for name in BITS])
write_braket()
write_stim()
rows = [f"{json.dumps(name)}: {json.dumps(counts)}" for name, counts in expected.items()]
Path("expected.json").write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
versions = {name: version(name) for name in (*PACKAGES.split(), "amazon-braket-sdk")}
Path("versions.json").write_text(json.dumps(versions, indent=1) + "\n", "utf-8")
