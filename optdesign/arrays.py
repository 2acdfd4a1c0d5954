"""Names for the array types that signatures use."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A number or an array of numbers; the arguments of one call broadcast against each other.
Numbers: TypeAlias = Any
