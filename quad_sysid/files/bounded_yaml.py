"""YAML to plain lists, dicts and text, within limits on size and nesting.

Scalars stay text, because YAML's own reading of them misleads: 010 is 8, and 1e-3 no number.
"""

from __future__ import annotations

from typing import Any

import yaml

MAX_DEPTH = 32
MAX_VALUES = 20_000  # with every alias written out


class _Loader(yaml.SafeLoader):
    """Counts while parsing, and again while aliases are expanded."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._parsed = self._expanded = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        self._parsed += 1
        _check_limits(self._depth, self._parsed)
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def plain(self, node: yaml.Node, depth: int) -> Any:
        self._expanded += 1
        _check_limits(depth, self._expanded)
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(entry, depth + 1) for entry in node.value]
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, entry in node.value:
            value, line = self.plain(entry, depth + 1), key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"the key in line {line} is not a word")
            if key.tag.endswith(":merge") and isinstance(value, dict):
                inherited |= value
            elif key.value in own:
                raise ValueError(f"{key.value[:40]!r} is given again in line {line}")
            else:
                own[key.value] = value
        return inherited | own


def _check_limits(depth: int, count: int) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested over {MAX_DEPTH} levels deep")
    if count > MAX_VALUES:
        raise ValueError(f"it holds over {MAX_VALUES} values, counting aliases")


def load_yaml(text: str) -> Any:
    """One document's content.

    Raises:
        ValueError: with the cause and its line, where there is one.
    """
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        place = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{error.problem}{place}") from error
    except (yaml.YAMLError, OverflowError) as error:
        raise ValueError("it holds characters that are not text") from error
    return None if root is None else loader.plain(root, 1)
