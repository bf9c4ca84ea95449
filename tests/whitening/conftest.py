"""This stage is tested by sorting small simulations, as learning is."""

from tests.learning.conftest import sort

__all__ = ["sort"]
