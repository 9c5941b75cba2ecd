"""Names for numpy arrays. Docstrings give their shapes and units."""

from typing import Any

from numpy.typing import NDArray

# Precision is left open: numpy 1.26 and 2 promote, and type their results, differently.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
