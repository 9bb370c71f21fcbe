"""Answers the stages' requests for a model's output, in this process or over gRPC."""

from buddyline.inference.local import LocalModels
from buddyline.inference.served import ServedModels

__all__ = ["LocalModels", "ServedModels"]
