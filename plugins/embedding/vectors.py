"""Vectors of length 1, so that a dot product is a cosine. They are stored as little-endian float32."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

Vector = npt.NDArray[np.float32]


def unit(values: Any) -> Vector:
    vector = np.asarray(values, dtype="<f4")
    length = float(np.linalg.norm(vector))
    return vector / np.float32(length) if length else vector


def from_bytes(raw: bytes) -> Vector:
    return np.frombuffer(raw, dtype="<f4")


def similarities(stored: Mapping[str, bytes], query: Vector) -> dict[str, float]:
    return {name: float(from_bytes(raw) @ query) for name, raw in stored.items() if len(raw) == query.nbytes}
