"""YAML as people write it: every value is text until a schema says otherwise, and errors name their line."""

import difflib
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from calibration.limits import MOST_DEPTH, MOST_VALUES
from capture.passwords import redacted
from duolux.errors import UsageError

Model = TypeVar("Model", bound=BaseModel)
_QUOTED_BACKSLASHES = re.compile(r'(?<=: )"([^"\'\n]*\\[^"\'\n]*)"')
_VERBATIM = "nodes"  # its keys are the camera's, and keep their letter case
_LONG_WORD = re.compile(r"[A-Za-z0-9+/]{1000,}(?=[A-Za-z0-9+/])")
_MOST_QUOTED = 200  # letters of a wrong value


class _Loader(yaml.BaseLoader):
    """Leaps over a word of megabytes, which PyYAML would take seconds to read letter by letter."""

    def scan_plain(self) -> yaml.ScalarToken:
        start, word = self.get_mark(), _LONG_WORD.match(self.buffer, self.pointer)
        head = word[0] if word else ""
        self.pointer += len(head)
        self.index += len(head)
        self.column += len(head)
        token = super().scan_plain()
        token.value, token.start_mark = head + token.value, start
        return token


def compose(text: str, path: Path | str) -> yaml.Node | None:
    # "C:\new" means a Windows path, not a line break. Single quotes keep every position in the text.
    text = _QUOTED_BACKSLASHES.sub(r"'\1'", text)
    try:
        return yaml.compose(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it is not YAML"
        line = f", line {mark.line + 1}" if mark else ""
        raise UsageError(f"{path}{line}: {problem}. Write `key: value` lines, and indent with spaces.") from None


def key_name(text: str) -> str:
    return text.strip().lower().replace("-", "_").replace("colour", "color")


def parse(text: str, path: Path | str, schema: type[Model]) -> Model:
    lines: dict[tuple, int] = {}

    def plain(node: yaml.Node, where: tuple) -> Any:
        lines.setdefault(where, node.start_mark.line + 1)
        if len(lines) > MOST_VALUES or len(where) > MOST_DEPTH:
            raise UsageError(f"{path} is too large or too deeply nested. Check that it is the right file.")
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, (*where, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value.strip()
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            name = str(key.value) if where[-1:] == (_VERBATIM,) else key_name(str(key.value))
            if name in mapping:
                raise UsageError(f"{path}, line {key.start_mark.line + 1}: {name} is given twice. Remove one.")
            lines[*where, name] = key.start_mark.line + 1
            mapping[name] = plain(value, (*where, name))
        return {name: value for name, value in mapping.items() if value is not None}

    root = compose(text, path)
    if not isinstance(root, yaml.MappingNode):
        raise UsageError(f"{path} holds no `key: value` lines. Check that it is the right file.")
    values, known = plain(root, ()), schema.model_fields["version"].default
    if (version := str(values.get("version", known))).isdecimal() and int(version[:9]) != known:
        raise UsageError(
            f"{path}, line {lines['version',]}: this is version {version}, and duolux reads {known}; upgrade it."
        )
    try:
        return schema.model_validate(values)
    except ValidationError as invalid:
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        where = error["loc"]
        while where not in lines:
            where = where[:-1]
        raise UsageError(f"{path}, line {lines[where]}: {redacted(_explain(error, where, schema))}") from None


def _explain(error: Any, where: tuple, schema: Any) -> str:
    key = ".".join(map(str, where))
    if error["type"] == "extra_forbidden":
        for part in (part for part in where[:-1] if isinstance(part, str)):
            annotation = schema.model_fields[part].annotation
            schema = next(kind for kind in (annotation, *get_args(annotation)) if hasattr(kind, "model_fields"))
        nearest = difflib.get_close_matches(where[-1], [name.rstrip("_") for name in schema.model_fields], 1, 0)[0]
        return f"unknown key {key}. The nearest valid key is {nearest}."
    if error["type"] == "missing":
        return f"{'.'.join(map(str, error['loc']))} is missing. Add it."
    reason = error["msg"].removeprefix("Value error, ").replace("Input", "it").split(", unable")[0].rstrip(".")
    if error["type"] == "model_type":
        reason = "it should be a section of indented `key: value` lines"
    if isinstance(error["input"], dict):
        return f"{key or 'the file'}: {reason}."
    value = redacted(repr(error["input"]))
    return f"{key} is {value[:_MOST_QUOTED]}{'...' * (len(value) > _MOST_QUOTED)}, but {reason}."


def with_values(text: str, values: Mapping[tuple[str, str], Any]) -> str:
    """The text with the values of those sections and keys changed or added, and every comment kept."""
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedMap, CommentedSeq
    from ruamel.yaml.util import load_yaml_guess_indent

    editor = YAML()
    editor.preserve_quotes, editor.width = True, 10**6
    root, indent, dash = load_yaml_guess_indent(_QUOTED_BACKSLASHES.sub(r"'\1'", text), yaml=editor)
    root = CommentedMap() if root is None else root
    for (section, key), value in values.items():
        section = next((own for own in root if key_name(str(own)) == section), section)
        mapping = root[section] = root.get(section) or CommentedMap()
        key = next((own for own in mapping if key_name(str(own)) == key), key)
        if isinstance(value, tuple | list) and isinstance(old := mapping.get(key), list) and len(old) == len(value):
            for index, item in enumerate(value):  # each keeps the comment beside it
                old[index] = item
            continue
        if isinstance(value, tuple | list):
            (value := CommentedSeq(value)).fa.set_flow_style()
        _keep_comments(mapping, key)
        mapping[key] = value
    editor.indent(mapping=2, sequence=max(indent or 2, (dash or 0) + 2), offset=dash or 0)
    editor.dump(root, written := io.StringIO())
    return written.getvalue()


def _keep_comments(mapping: Any, key: str) -> None:
    """Those in and after a list belong to its items, and would go with it."""
    from ruamel.yaml.error import CommentMark
    from ruamel.yaml.tokens import CommentToken

    if isinstance(old := mapping.get(key), list):
        nested = [mapping.ca.items.pop(key, None), old.ca.comment, *old.ca.items.values(), old.ca.end]  # type: ignore[attr-defined]
        tokens = {id(own): own for own in _flattened(nested)}.values()
        if lines := [line.strip() for own in tokens for line in own.value.splitlines() if line.strip()]:
            text = f"\n{' ' * mapping.lc.col}".join(lines)
            mapping.ca.items[key] = [None, None, CommentToken(f"{text}\n", CommentMark(0)), None]


def _flattened(nested: Any) -> list[Any]:
    return [own for part in nested for own in _flattened(part)] if isinstance(nested, list) else [nested] * bool(nested)


def set_section(text: str, section: str, written: str) -> str:
    """The text with a top-level key and all that is under it replaced by `written`, or with that added."""
    root = compose(text, "The file")
    starts = [name.start_mark.index for name, _ in root.value] if root else []
    for index, (name, _) in enumerate(root.value if root else []):
        if key_name(name.value) == section:
            old = text[starts[index] : [*starts, len(text)][index + 1]]
            comments = re.search(r"(?m)(^(#.*)?\n)*\Z", old)  # they belong to the next section
            return (
                text[: starts[index]] + written + text[starts[index] + (comments.start() if comments else len(old)) :]
            )
    return f"{text.rstrip()}\n{written}"


def swap_sections(text: str, first: str, second: str) -> str:
    """The text with the names of two top-level keys exchanged."""
    root = compose(text, "The file")
    for name, _ in root.value[::-1] if root else []:
        if other := {first: second, second: first}.get(key_name(name.value)):
            text = text[: name.start_mark.index] + other + text[name.end_mark.index :]
    return text
