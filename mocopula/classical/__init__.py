"""Classical copulas."""

from mocopula.classical._comonotone import ComonotoneCopula
from mocopula.classical._independence import IndependenceCopula

__all__ = ["ComonotoneCopula", "IndependenceCopula"]
