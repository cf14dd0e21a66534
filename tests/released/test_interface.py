"""A program written against a release keeps working: its interface may grow, but not change.

Each release's `interface.tsv` is frozen. A row is a thing's owner, its name, and what is true of it, in JSON.
"""

import dataclasses
import inspect
import json
import os
import re
import subprocess
from pathlib import Path

import click
import pytest

import speechkit

ROOT = Path(__file__).parents[2]
RELEASES = sorted(Path(__file__).parent.glob("version_*"))


def commands():
    """Every tool's click command, by name. Nothing else here knows where the code lives."""
    from speechkit.cli.main import toolbox

    context = click.Context(toolbox)
    return {name: toolbox.get_command(context, name) for name in toolbox.list_commands(context)}


def describe_parameter(parameter):
    info = parameter.to_info_dict()
    kind, default = info["type"], info["default"]
    return {
        "required": parameter.required,
        "values": 0 if info.get("is_flag") else parameter.nargs,
        "repeats": parameter.multiple,
        "boolean": parameter.type is click.BOOL,  # so it may stand bare
        "choices": list(kind["choices"]) if "choices" in kind else None,
        "default": "(computed)" if callable(default) else default,
        "variable": parameter.envvar,
    }


def describe_tools():
    for tool, command in commands().items():
        link = ROOT / "bin" / tool
        yield "tools", tool, {"linked": link.resolve() == ROOT.resolve() / "bin/speechkit"}
        arguments = [one for one in command.params if isinstance(one, click.Argument)]
        for place, one in enumerate(arguments):
            name = (one.metavar or one.name.upper()).strip("[].")
            yield tool, name, {"place": place, **describe_parameter(one)}
        for one in command.params:
            if isinstance(one, click.Option):
                for spelling in (*one.opts, *one.secondary_opts):
                    yield tool, spelling, describe_parameter(one)
    yield "tools", "speechkit", {"linked": os.access(ROOT / "bin/speechkit", os.X_OK)}


def describe_recipes():
    for script in sorted(ROOT.glob("recipes/*/*.sh")):
        if not script.name.endswith(".inc.sh"):
            name = script.relative_to(ROOT).as_posix()
            page = subprocess.run(["bash", script, "--help"], capture_output=True, text=True, check=True)
            yield "recipes", name, {}
            for flag, value, text in re.findall(
                r"^  (--[\w-]+)( [A-Z]+)?(.*(?:\n {4}.*)*)", page.stdout, re.M
            ):
                default = re.search(r"\[default: (.*)\]", text)
                yield name, flag, {"values": int(bool(value)), "default": default and default[1]}


def describe_conf():
    for path in sorted((ROOT / "conf").iterdir()):
        lines = (re.sub(r"#.*", "", line).strip() for line in path.read_text(encoding="utf-8").splitlines())
        settings = sorted(filter(None, lines)) if path.suffix == ".conf" else None
        yield "conf", path.name, {"settings": settings}


def describe_signature(owner, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name[0] != "_"]
    for place, one in enumerate(parameters):
        variadic = one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        facts = {
            "kind": one.kind.name,
            "place": None if one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD) else place,
            "required": one.default is one.empty and not variadic,
            "default": None if one.default is one.empty else repr(one.default),
        }
        yield owner, one.name, facts


def describe_python():
    for name in speechkit.__all__:
        thing, owner = getattr(speechkit, name), f"speechkit.{name}"
        if not inspect.isclass(thing):
            yield "speechkit.__all__", name, {"type": type(thing).__name__}
            if callable(thing):
                yield from describe_signature(f"{owner}()", thing)
            continue
        bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
        yield "speechkit.__all__", name, {"type": "class", "bases": bases}
        if inspect.isfunction(thing.__init__):
            yield from describe_signature(f"{owner}()", thing)
        members = (
            {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        )
        members |= set(dir(thing)) - set(dir(BaseException))
        for member in sorted(one for one in members if one[0] != "_"):
            is_method = callable(value := getattr(thing, member, None))
            yield owner, member, {"type": "method" if is_method else "attribute"}
            if is_method:
                yield from describe_signature(f"{owner}.{member}()", value)


def description():
    """By owner and name. Facts that are false or absent are left out, which keeps the file short."""
    rows = (*describe_tools(), *describe_recipes(), *describe_conf(), *describe_python())
    return {
        (owner, name): json.loads(json.dumps({k: v for k, v in facts.items() if is_stated(k, v)}))
        for owner, name, facts in rows
    }


def is_stated(fact, value):
    return value is not None and (value is not False or fact == "default")


def write_description(path):
    rows = (f"{owner}\t{name}\t{json.dumps(facts)}\n" for (owner, name), facts in description().items())
    path.write_text("".join(rows), encoding="utf-8")


def read_description(path):
    rows = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    return {(owner, name): json.loads(facts) for owner, name, facts in rows}


# A second --lexicon used to drop the first in silence, which was a wrong result.
CORRECTED = {("align-corpus", "--lexicon", "repeats")}


def breaches(released, today):
    found = []
    for (owner, name), facts in released.items():
        if (now := today.get((owner, name))) is None:
            found.append(f"{owner}: {name} is gone")
            continue
        for fact in sorted(facts.keys() | now.keys()):
            old, new = facts.get(fact), now.get(fact)
            if not is_compatible(fact, old, new, facts) and (owner, name, fact) not in CORRECTED:
                found.append(f"{owner}: {name}: {fact} was {old}, and is {new}")
    owners = {owner for owner, _ in released}
    for (owner, name), facts in today.items():
        if owner in owners and (owner, name) not in released and facts.get("required"):
            found.append(f"{owner}: {name} is new, and required")
    return found


def is_compatible(fact, old, new, facts):
    if fact in ("choices", "bases") and old and new:
        return set(old) <= set(new)
    if fact == "required":
        return bool(old) or not new
    newly_optional = fact == "default" and facts.get("required")
    return old == new or newly_optional or (fact == "variable" and old is None)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_interface_of_a_release_still_holds(release):
    released = read_description(release / "interface.tsv")
    assert {"tools", "recipes", "conf", "speechkit.__all__"} <= {owner for owner, _ in released}
    assert breaches(released, description()) == []


MODEL, MODE = {"place": 0, "required": True}, {"values": 1, "choices": ["a", "b"], "default": "a"}
TOOL = {("tool", "MODEL"): MODEL, ("tool", "--mode"): MODE}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({("tool", "--mode"): None}, "--mode is gone"),
        ({("tool", "MODEL"): MODEL | {"place": 1}}, "place was 0"),
        ({("tool", "--mode"): MODE | {"default": "b"}}, "default was a"),
        ({("tool", "--mode"): MODE | {"choices": ["a"]}}, "choices was"),
        ({("tool", "--mode"): MODE | {"values": 0}}, "values was 1"),
        ({("tool", "--mode"): MODE | {"required": True}}, "required was None"),
        ({("tool", "GRAPH"): MODEL | {"place": 1}}, "new, and required"),
    ],
)
def test_a_change_is_a_breach(change, said):
    (breach,) = breaches(TOOL, {key: facts for key, facts in (TOOL | change).items() if facts})
    assert said in breach


def test_an_addition_is_no_breach():
    additions = {
        ("tool", "--mode"): MODE | {"choices": ["a", "b", "c"]},
        ("tool", "--new"): {"values": 1},
        ("new-tool", "MODEL"): MODEL,
    }
    assert breaches(TOOL, TOOL | additions) == []
