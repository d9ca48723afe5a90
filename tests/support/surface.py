"""Lists what a program can depend on: names, signatures, parameters, flags and JSON keys.

It runs on the latest release, and lists all that the earlier ones pinned. To pin a new one, first
add here what it has added, and then run this with that release's Python:

    python tests/support/surface.py > tests/release/VERSION.jsonl
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import tempfile
import typing

from commands import call_json
from surface_outputs import NULL, files, in_order, json_keys, keys, monitoring

PACKAGES = ("acquisition", "cli", "drivers", "estimator", "monitor", "sim_backend", "storage")
REQUIRED = "required"
# A release does not promise these. They are still listed, because 0.1.0 pinned some of them.
NOT_PROMISED = (
    # docs/reference/python.md calls these internal.
    r"^Noise\.alice has ",
    r"\.tally\.mean\.",
    r"^estimator\.Histogram(\._cells)?$",
    # Which notes and harmless warnings these data raise is the estimator's choice.
    r"\.notes\[\]",
    r"^(?!run, drifting: \.warnings).*\.(warnings|tally\.alarms)\[\]",
)


def signature(function):
    """Return [name, how it is passed, default] for each argument, with those of ``Unpack``."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if typing.get_origin(each.annotation) is typing.Unpack:
            (options,) = typing.get_args(each.annotation)
            listed += [[name, "KEYWORD_ONLY", "optional"] for name in options.__annotations__]
        elif each.default is each.empty:
            starred = each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            listed.append([each.name, each.kind.name, "optional" if starred else REQUIRED])
        else:
            plain = isinstance(each.default, str | int | float | tuple | None)
            listed.append([each.name, each.kind.name, repr(each.default) if plain else "optional"])
    return listed


def members(name, cls):
    """Yield what we define in a class, and the bases that a caller may rely on."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("distimator")]
    for base in cls.__mro__[1:]:
        public = base in ours and base.__name__ in ("Detector", "TagDetector", "Estimate")
        if public or base.__name__ in ("Instrument", "MultiParameter", "ValueError", "tuple"):
            yield f"{name} is a {base.__name__}", True
    special = ("__len__", "__add__", "__getitem__", "__enter__", "__iter__", "_repr_html_")
    for member in sorted({each for base in ours for each in vars(base)}):
        if not member.startswith("_") or member in special:
            value = getattr(cls, member)
            described = inspect.isroutine(value) and callable(value) and member not in special
            yield f"{name}.{member}", signature(value) if described else True
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        yield f"{name}.{field.name}", True


def names():
    for package in PACKAGES:
        module = importlib.import_module(f"distimator.{package}")
        for each in module.__all__:
            name, value = f"{package}.{each}", getattr(module, each)
            if typing.is_typeddict(value):
                yield from ((f"{name}.{key}", True) for key in value.__annotations__)
            elif inspect.isclass(value):
                # QCoDeS's metaclass hides an instrument's arguments behind its own.
                made_by = value.__init__ if inspect.isfunction(value.__init__) else value
                yield name, True if issubclass(value, Exception) else signature(made_by)
                yield from members(name, value)
            else:
                yield name, signature(value) if callable(value) else repr(value)


def circuits():
    """Yield each circuit's name with the number that run files and the wire hold."""
    from distimator.estimator import circuit_number

    distillations = [f"double-{bases}" for bases in ("zx", "zy", "xz", "xy", "yz", "yx")]
    distillations += [f"single-{basis}" for basis in "zxy"]
    for name in distillations:
        yield name, circuit_number(name)
    for basis in "zxy":
        yield f"direct-{basis}", circuit_number(f"direct-{basis}")
        for name in distillations:
            yield f"{name}+{basis}", circuit_number(f"{name}+{basis}")


def parameters(instrument):
    for name, parameter in instrument.parameters.items():
        yield f"{instrument.short_name}: parameter {name}", f"in [{parameter.unit}]"
        if parameter.settable:
            yield f"{instrument.short_name}: parameter {name} can be set", True


def swabian():
    from distimator.drivers import SwabianDetector
    from distimator.sim_backend import TagSource

    detector = SwabianDetector("swabian", channel_map=TagSource("alice").channel_map)
    yield from parameters(detector)
    yield from parameters(detector.ch1)
    detector.close()


def objects():
    """Yield the attributes and QCoDeS parameters of live objects, and of what they hand out."""
    from qcodes.instrument import Instrument

    from distimator import acquisition, drivers, estimator, sim_backend, storage

    tags = sim_backend.TagSource("alice")
    tags.write_dump("tags.dump", 10)
    wiring = {"channel_map": tags.channel_map}
    alice, bob = (sim_backend.SimulatedDetector(side) for side in ("alice", "bob"))
    channel = drivers.CoincidenceChannel("channel", alice, bob)
    with acquisition.Recorder(channel, "live.h5") as recorder:
        live = acquisition.LiveEstimate("live", recorder)
        block = acquisition.FreshBlock("block", recorder, triplets=100)
        yield "FreshBlock gives", " ".join(block.names)
        yield "FreshBlock's length", len(block.get())
        yield "LiveEstimate.state gives", " ".join(live.state.names)
        yield from in_order("LiveEstimate.details", live.details.names)
        yield from in_order("FreshBlock.details", block.details.names)
        for name in ("details", "status", "alarms", "circuits"):
            yield f"FreshBlock.{name} is named", getattr(block, name).name
        yield "FreshBlock.result is an Estimate", isinstance(block.result, estimator.Estimate)
        result, progress = recorder.stop(), recorder.progress
    for instrument in (
        alice,
        channel,
        live,
        drivers.CoincidenceChannel("timed", alice, bob, pair_by="time", window_ps=1000),
        drivers.PushDetector("push"),
        drivers.PollingDetector("polling", list),
        drivers.TagFileDetector("file", "tags.dump", **wiring),
        sim_backend.SimulatedTagDetector("tags", "alice"),
        sim_backend.ReplayDetector("replay", "live.h5", side="bob"),
    ):
        yield from parameters(instrument)
    run = storage.RunFile("live.h5")
    handed_out = {
        "Recorder": recorder,
        "Recorder.progress": progress,
        "RunEstimate.origin": result.origin,
        "RunFile": run,
        "RunFile.header": run.header,
        "RunFile.segments[0]": run.segments[0],
        "RunFile.stop_rule": run.stop_rule,
        "Noise.alice": run.noise.alice,
        "Source": sim_backend.Source(),
    }
    for name, value in handed_out.items():
        yield from ((f"{name} has {each}", True) for each in dir(value) if each[0] != "_")
    Instrument.close_all()


def nodes():
    """Yield what a script learns from a node without recording from it."""
    from distimator.acquisition import Node, RemoteDetector
    from distimator.drivers import PushDetector

    with (
        contextlib.closing(PushDetector("push")) as detector,
        Node(detector, "alice.spool") as node,
        contextlib.closing(RemoteDetector("remote", node.address)) as remote,
    ):
        yield from ((f"Node has {each}", True) for each in dir(node) if each[0] != "_")
        yield from parameters(remote)
        yield from ((f"RemoteDetector.status has {key}", True) for key in remote.status())
        yield from keys(call_json("free", "--alice", node.address), "free: ")


def flags():
    from distimator.cli.dispatch import COMMANDS, _parser

    for command in COMMANDS:
        parser = _parser(command)._subparsers._group_actions[0].choices[command]
        for place, action in enumerate(parser._get_positional_actions()):
            yield f"{command}, argument {place}", action.nargs
        for action in parser._get_optional_actions():
            for flag in action.option_strings:
                repeats = ", repeats" * ("Append" in type(action).__name__)
                yield f"{command} {flag}", f"takes {action.nargs}{repeats}"
                yield f"{command} {flag} defaults to", repr(action.default)
                yield from ((f"{command} {flag} {choice}", True) for choice in action.choices or ())
        required = [each.dest for each in parser._actions if each.required]
        yield f"{command} requires this many arguments", len(required)


PARTS = {
    "names": names,
    "circuits": circuits,
    "objects": objects,
    "nodes": nodes,
    "swabian": swabian,
    "flags": flags,
    "json": json_keys,
    "files": files,
    "monitoring": monitoring,
}


def surface(part):
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, value in PARTS[part]():
            # A key may be null in one item of a list, and show its type in another.
            if value != NULL or name not in found:
                found[name] = value
    return found


if __name__ == "__main__":
    for part in PARTS:
        for name, value in surface(part).items():
            if not any(re.search(pattern, name) for pattern in NOT_PROMISED):
                print(json.dumps([part, name, value]))
