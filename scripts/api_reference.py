"""Writes docs/api.md from each package's `__all__`.

python -m scripts.api_reference
"""

import ast
import importlib
import inspect
import pkgutil
import re
import textwrap
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path

import cimems

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
HEADER = """# API reference

The names here are the public ones, and later releases keep them working. Anything else may change.
`python -m scripts.api_reference` writes this page from the code. The package ships `py.typed`.
"""


def public_modules():
    packages = [found.name for found in pkgutil.iter_modules(cimems.__path__, "cimems.") if found.ispkg]
    return [module for name in ["cimems", *packages] if hasattr(module := importlib.import_module(name), "__all__")]


def source_tree(item):
    return ast.parse(textwrap.dedent(inspect.getsource(inspect.unwrap(item)))).body[0]


def signature(name, function):
    """As it is written, without `self` and without the help texts of options."""
    tree = source_tree(function)
    tree.args.args = [argument for argument in tree.args.args if argument.arg not in ("self", "cls")]
    for argument in [*tree.args.args, *tree.args.kwonlyargs]:
        argument.annotation = argument.annotation and plain_type(argument.annotation)
    returned = ast.unparse(tree.returns) if tree.returns else "None"
    return f"{name}({ast.unparse(tree.args)})" + (f" -> {returned}" if returned != "None" else "")


def plain_type(node):
    is_annotated = isinstance(node, ast.Subscript) and ast.unparse(node.value) == "Annotated"
    return node.slice.elts[0] if is_annotated else node


def prose(item):
    """The item's own docstring, never an inherited or a generated one."""
    text = ast.get_docstring(source_tree(item)) or ""
    return re.sub(r"(?<=\S)\n(?=\S)", " ", text)


def code(text):
    return "```text\n" + textwrap.fill(text, 116, subsequent_indent="    ", break_long_words=False) + "\n```"


def members(cls):
    for node in source_tree(cls).body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            yield f"- `{node.target.id}: {ast.unparse(plain_type(node.annotation))}`"
    for name, member in vars(cls).items():
        is_value = isinstance(member, property | cached_property)
        function = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        if name.startswith("_") or not inspect.isfunction(function) or not function.__module__.startswith("cimems"):
            continue
        returned = source_tree(function).returns
        head = f"{name}: {ast.unparse(returned)}" if is_value and returned else signature(name, function)
        yield f"- `{head}` {' '.join(prose(function).split())}".rstrip()


def entry(name, item):
    parts = [f"### `{name}`"]
    if inspect.isfunction(item):
        parts += [code(signature(name, item)), prose(item)]
    elif inspect.isclass(item):
        if "__init__" in vars(item) and not is_dataclass(item):
            parts.append(code(signature(name, item.__init__)))
        if bases := [f"`{base.__name__}`" for base in item.__bases__ if base.__module__.startswith("cimems")]:
            parts.append(f"A subclass of {', '.join(bases)}.")
        parts += [prose(item), "\n".join(members(item))]
    else:
        parts.append(code(str(item)))
    return "\n\n".join(filter(None, parts))


def cim_row(cls):
    base = next(base for base in cls.__mro__[1:] if hasattr(base, "fields"))
    own = ", ".join(name for name in cls.fields if name not in base.fields)
    return f"| `{cls.__name__}` | {'' if base.__name__.startswith('_') else base.__name__} | {own} |"


def page():
    parts, modules = [HEADER.rstrip()], public_modules()
    for module in modules:
        parts += [f"## {module.__name__}", (module.__doc__ or "").partition("\n")[0]]
        items = {name: getattr(module, name) for name in sorted(module.__all__)}
        if module is cimems:
            parts.append(", ".join(f"`{name}`" for name in items) + ". Each is described under its own package.")
            continue
        classes = [
            item for item in items.values() if inspect.isclass(item) and issubclass(item, cimems.cim.IdentifiedObject)
        ]
        parts += [entry(name, item) for name, item in items.items() if item not in classes]
        if classes:
            rows = ["| Class | Base | Fields that it adds |", "|---|---|---|", *map(cim_row, classes)]
            parts += ["### CIM classes", "Fields are keyword arguments and attributes.", "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
