"""Everything that users' programs can name, a line each: `python tests/released/surface.py`.

Run it on a release and add its lines to `names.txt`. Never take one away.
"""

import importlib
import inspect
import pkgutil

import typer
from pydantic import BaseModel

import onrisk.stats.counts
from assets.catalogue import all_steps
from onrisk import api
from onrisk.book.schemas import INPUT_TABLES
from onrisk.methods import base
from pipelines import cli


def arguments(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else position
        yield f"{name}({each.name}: {place})"


def python_names(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, BaseModel | Exception):
        yield from arguments(name, thing)
        for member in vars(thing):
            if not member.startswith("_"):
                yield from python_names(f"{name}.{member}", getattr(thing, member))


def setting_keys(section, prefix=""):
    for key, field in section.model_fields.items():
        yield f"setting {prefix}{key}"
        if isinstance(field.default, BaseModel):
            yield from setting_keys(type(field.default), f"{prefix}{key}.")


def surface():
    for name in api.__all__:
        yield from python_names(f"onrisk.api.{name}", getattr(api, name))
    for name in ("Method", "Forecast", "Risk", "fitted_table"):
        yield from python_names(f"onrisk.methods.base.{name}", getattr(base, name))
    for found in pkgutil.iter_modules(onrisk.stats.counts.__path__, "onrisk.stats.counts."):
        for name, thing in vars(importlib.import_module(found.name)).items():
            home = getattr(thing, "__module__", "")
            if not name.startswith("_") and home in (found.name, "onrisk.stats.gram"):
                yield from python_names(f"{found.name}.{name}", thing)
    yield from setting_keys(api.Settings)
    yield from (f"method {name}" for name in api.Settings().methods.compare)
    steps = all_steps().values()
    yield from (f"asset {step.name}" for step in steps)
    outputs = [step.table for step in steps if step.is_output]
    for table in (*INPUT_TABLES.values(), *outputs):
        yield from (f"column {table.name}.{column}" for column in table.names)
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield from (f"onrisk {name} {flag}" for each in command.params for flag in each.opts)


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
