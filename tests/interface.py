"""The public interface as plain data. Run as a script, it prints that of the installed release."""

import importlib
import inspect
import json

import typer

MODULES = [
    "rheoexport",
    "rheoexport.laws",
    "rheoexport.sliding",
    "rheoexport.validation",
    "rheoexport.training",
    "rheoexport.training.floes",
    "rheoexport.adapters.icepack",
    "rheoexport.adapters.stokes",
    "rheoexport.adapters.sea_ice",
]


def arguments(thing):
    """Each one's name, its kind, and its default where that is a plain value."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | float | int | tuple | None) else "optional"

    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in parameters]


def interface():
    from rheoexport.cli import _app

    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(thing)
            if inspect.isclass(thing) and not issubclass(thing, BaseException):
                for member in (member for member in dir(thing) if not member.startswith("_")):
                    found[f"{path}.{member}"] = arguments(getattr(thing, member))
    for name, command in typer.main.get_command(_app).commands.items():
        for option in command.params:
            for flag in option.opts:
                needed = "required" if option.required else "optional"
                found[f"rheoexport {name} {flag}"] = [f"value OPTION {needed}"]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(x)}" for name, x in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
