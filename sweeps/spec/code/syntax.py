"""Hash Python source by its syntax tree, so that comments, docstrings and layout do not count."""

import ast
import hashlib
from collections.abc import Collection, Iterable
from itertools import chain
from typing import Any

_INERT_DECORATORS = {"dataclass", "njit", "jit", "vectorize", "cache", "lru_cache"}
# With one of these, code can reach a definition that it does not name.
_REFLECTION = {"globals", "locals", "vars", "eval", "exec", "modules", "__subclasses__", "__init_subclass__"}
_REFLECTION |= {"metaclass", "__globals__"}


def syntax_digest(name: str, texts: dict[str, str]) -> str:
    """Of the definition `name` in the first file. That file may gain other models and laws."""
    first, *others = texts.values()
    main, neighbours = counted_statements(first), [ast.parse(text).body for text in others]
    optional = {node: names for node in main if (names := _only_defines(node, texts))}
    needed = {name} | _mentioned([*(node for node in main if node not in optional), *chain(*neighbours)])
    while reached := [node for node, names in optional.items() if needed & (names | _REFLECTION)]:
        needed |= _mentioned(reached)
        optional = {node: names for node, names in optional.items() if node not in reached}
    kept = [node for node in main if node not in optional]
    return hashlib.sha256(repr(_skeleton([kept, *neighbours])).encode()).hexdigest()


def module_digest(text: str) -> str:
    return hashlib.sha256(repr(_skeleton(counted_statements(text))).encode()).hexdigest()


def class_body_digest(text: str) -> str:
    """Of what the file's class statements do besides defining their own names, which may affect any model."""

    def defines(node: ast.stmt) -> bool:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            return not any(isinstance(n, ast.Subscript | ast.Attribute) for t in targets for n in ast.walk(t))
        return isinstance(node, ast.FunctionDef | ast.ClassDef)

    classes = [node for node in counted_statements(text) if isinstance(node, ast.ClassDef)]
    effects = [node for cls in classes for node in cls.body if not defines(node)]
    return hashlib.sha256(repr(_skeleton(effects)).encode()).hexdigest()


def counted_statements(text: str) -> list[ast.stmt]:
    """All but those that run only when the file is run as a script."""
    return [node for node in ast.parse(text).body if not _is_script_part(node)]


def _is_script_part(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test) == "__name__ == '__main__'"


def _only_defines(node: ast.stmt, neighbours: Collection[str]) -> set[str]:
    """The names that a statement defines, if it does nothing else."""
    if isinstance(node, ast.ClassDef) and _mentioned([node]) & {"metaclass", "__init_subclass__"}:
        return set()  # it or its subclasses may register themselves
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        decorators = {ast.unparse(d).partition("(")[0].rpartition(".")[2] for d in node.decorator_list}
        return {node.name} if decorators <= _INERT_DECORATORS else set()
    if isinstance(node, ast.Import | ast.ImportFrom):
        sources = {getattr(node, "module", None), *(alias.name for alias in node.names)}
        if sources.isdisjoint({"*", "__future__", *neighbours}):
            return {(alias.asname or alias.name).partition(".")[0] for alias in node.names}
    return set()


def _mentioned(statements: Iterable[ast.stmt]) -> set[str]:
    nodes = [node for statement in statements for node in ast.walk(statement)]
    fields = (getattr(node, field, None) for node in nodes for field in ("id", "attr", "name", "value"))
    keywords = (word.arg for node in nodes if isinstance(node, ast.ClassDef) for word in node.keywords)
    return {text for text in chain(fields, keywords) if isinstance(text, str)}


def _skeleton(node: Any) -> Any:
    """Unlike `ast.dump`, the same under each release of Python, which may add fields that are empty."""
    if isinstance(node, list):
        return [_skeleton(item) for item in node if not _does_nothing(item)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _skeleton(value)) for name, value in ast.iter_fields(node) if name != "is_lazy")
    return type(node).__name__, [(name, value) for name, value in fields if value not in (None, [])]


def _does_nothing(node: Any) -> bool:
    return isinstance(node, ast.Pass) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
