import ast
from collections import Counter
from pathlib import Path


def test_no_class_name_means_two_things():
    files = (Path(__file__).parents[1] / "src").rglob("*.py")
    nodes = (node for path in files for node in ast.parse(path.read_text(encoding="utf-8")).body)
    names = Counter(node.name.lstrip("_").casefold() for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
