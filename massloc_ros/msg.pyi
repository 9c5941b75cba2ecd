# Stands in, for mypy, for the package that the build generates from msg/.
from typing import Any

def __getattr__(name: str) -> Any: ...
