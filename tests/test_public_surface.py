"""What programs are written against. Anything may be added to it, and nothing changed or removed.

After an addition, `python -m tests.test_public_surface` writes public_surface.txt again.
"""

import dataclasses
import inspect
import json
import re
import typing
from pathlib import Path

import osmc
from osmc.cli.main import app
from osmc.schemas.export import schema_files
from osmc.schemas.loading import KEYS

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind == each.VAR_KEYWORD:
            (options,) = typing.get_args(each.annotation)
            yield from (f"{name}(*, {option}=...)" for option in options.__annotations__)
        elif each.name != "self":
            default = "" if each.default is each.empty else f"={each.default!r}"
            default = "=..." if "<" in default else default
            where = "*" if each.kind == each.KEYWORD_ONLY else place
            yield f"{name}({where}, {each.name}{default})"


def members(kind, seen):
    """A class's public attributes, and those of the classes that its methods return."""
    if not inspect.isclass(kind) or not kind.__module__.startswith("osmc") or kind in seen:
        return
    seen.add(kind)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    yield from (f"{kind.__name__}.{f.name}" for f in fields if not f.name.startswith("_"))
    for name, member in vars(kind).items():
        if not name.startswith("_"):
            yield f"{kind.__name__}.{name}"
            if inspect.isfunction(function := getattr(member, "fget", member)):
                yield from signature(f"{kind.__name__}.{name}", function)
                yield from members(function.__annotations__.get("return"), seen)


def library():
    from osmc.inference.importance.tempering import Tempering
    from osmc.inference.model.rng import Rng

    seen = {osmc.Model, osmc.Reports, osmc.Drift}  # their arguments are all that is public
    yield from members(Rng, seen)
    yield from members(Tempering, seen)
    for name in osmc.__all__:
        thing = getattr(osmc, name)
        yield f"osmc.{name}"
        if thing is not osmc.ModelError:
            yield from signature(f"osmc.{name}", thing)
            yield from members(getattr(thing, "__annotations__", {}).get("return", thing), seen)


def commands(group, path):
    yield path
    if group.default_command:
        for argument in group.assemble_argument_collection(default_parameter=app.default_parameter):
            if argument.parse and not argument.children:
                yield from (f"{path} {name}" for name in argument.names)
    for name in group:
        if not name.startswith("-"):
            yield from commands(group[name], f"{path} {name}")


def events():
    for file, text in schema_files().items():
        for kind, schema in json.loads(text)["$defs"].items() if file != "settings.json" else ():
            for name, field in schema["properties"].items():
                yield f"event {kind}.{name}"
                yield from (f"event {kind}.{name} = {value}" for value in field.get("enum", ()))


def metrics():
    from osmc.consumer.service import Service
    from osmc.schemas.settings import Settings

    families = Service(Settings()).metrics.registry.collect()
    yield from (f"metric {f.name} {f.type}" for f in families if f.name.startswith("osmc"))
    # Some exist only once the service has reached Kafka.
    manual = (PINNED.parents[1] / "docs" / "metrics.md").read_text()
    yield from (f"series {name}" for name in re.findall(r"`(osmc_\w+)", manual))


def surface():
    settings = (f"setting {key}" for key in KEYS)
    return {*library(), *commands(app, "osmc"), *settings, *events(), *metrics()}


def test_nothing_public_has_changed_or_gone_and_whatever_is_new_is_pinned():
    pinned, now = set(PINNED.read_text().splitlines()), surface()
    assert not pinned - now, "Released programs rely on these."
    assert not now - pinned, "If these are meant to be public for good, pin them."


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))
