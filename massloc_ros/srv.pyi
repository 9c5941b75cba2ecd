# Stands in, for mypy, for the package that the build generates from srv/.
from typing import Any

def __getattr__(name: str) -> Any: ...
