"""The stubs, the records and the docs say what the module does."""

import ast
import dataclasses
import doctest
import inspect
import os
import re
import textwrap
from pathlib import Path

import pytest

import vfs
from vfs import _errors, _native, _records
from vfs.filesystem import VaultFileSystem

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE.parent


def definitions(parent, owner):
    """Each public function and class of a stub, with what it stands for."""
    for node in parent.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            if node.name not in ("Reader", "Writer"):
                yield node, vars(owner)[node.name]
            if isinstance(node, ast.ClassDef) and node.name in vfs.__all__:
                yield from definitions(node, vars(owner)[node.name])


def with_docstrings(stub):
    lines = stub.splitlines()
    for node, real in sorted(definitions(ast.parse(stub), _native), key=lambda it: -it[0].lineno):
        assert real.__doc__, f"{node.name} has no docstring"
        first, indent = node.body[0], " " * (node.col_offset + 4)
        text = '"""' + real.__doc__ + ('\n"""' if "\n" in real.__doc__ else '"""')
        text = textwrap.indent(text, indent).splitlines()
        if ast.get_docstring(node):
            lines[first.lineno - 1 : first.end_lineno] = text
        elif isinstance(node, ast.ClassDef):
            lines[node.lineno : node.lineno] = text
        else:
            lines[first.lineno - 1 : first.lineno] = [lines[first.lineno - 1][:-4], *text]
    return "\n".join(lines) + "\n"


def test_the_stubs_have_the_modules_docstrings():
    file = PACKAGE / "vfs/_native.pyi"
    expected = with_docstrings(file.read_text())
    if os.environ.get("UPDATE_SNAPSHOTS") == "yes":
        file.write_text(expected)
    assert file.read_text() == expected, "UPDATE_SNAPSHOTS=yes copies them"


def test_each_record_has_the_fields_that_the_module_gives_it():
    filled = {}
    for source in (PACKAGE / "src/records").glob("*.rs"):
        for name, fields in re.findall(r'=> "(\w+)" \|it\| \{(.*?)\}\);', source.read_text(), re.S):
            while (inner := re.sub(r"\([^()]*\)|\{[^{}]*\}", "", fields)) != fields:
                fields = inner
            filled[name] = {field.split(":")[0].strip() for field in fields.split(",")} - {""}
    declared = {
        name: {field.name for field in dataclasses.fields(record)}
        for name, record in vars(_records).items()
        if dataclasses.is_dataclass(record)
    }
    assert filled == declared
    assert declared.keys() <= set(vfs.__all__)


def test_each_error_class_stands_for_a_code_that_exists():
    codes = set(re.findall(r"`([a-z_]+)`", (ROOT / "docs/cli.md").read_text()))
    assert _errors._CLASSES.keys() <= codes


def test_the_public_names_are_as_promised():
    def describe(name, value):
        if inspect.isclass(value):
            bases = ", ".join(base.__name__ for base in value.__bases__)
            yield f"class {name}({bases})"
            for field, hint in inspect.get_annotations(value).items():
                yield f"{name}.{field}: {getattr(hint, '__name__', None) or hint}"
            fields = inspect.get_annotations(value)
            for member, inner in sorted(vars(value).items()):
                if not member.startswith("_") and member not in fields:
                    yield from describe(f"{name}.{member}", inner)
        else:
            yield f"{name}{inspect.signature(value) if callable(value) else ''}"

    lines = [line for name in vfs.__all__ for line in describe(name, getattr(vfs, name))]
    options = list(inspect.signature(VaultFileSystem.__init__).parameters)[1:]
    lines += [f"filesystem.VaultFileSystem({', '.join(options)})"]
    text, file = "\n".join(lines) + "\n", ROOT / "tests/promises/python.txt"
    if os.environ.get("UPDATE_SNAPSHOTS") == "yes":
        file.write_text(text)
    assert file.read_text() == text, "UPDATE_SNAPSHOTS=yes lists additions; nothing may go"


@pytest.mark.usefixtures("_can_run")
def test_the_guides_examples():
    blocks = re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    guide = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "the guide", None, None)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(guide)
    assert (results.failed, results.attempted > 40) == (0, True)


def test_the_modules_example():
    assert doctest.testmod(vfs) == (0, 4)


@pytest.mark.parametrize("readme", [ROOT / "README.md", PACKAGE / "README.md"])
def test_a_readmes_example(readme, program):
    [example] = re.findall(r"```python\n(.*?)```", readme.read_text(), re.S)
    program(example)
    assert vfs.open("notes.vfs").seq > 0
