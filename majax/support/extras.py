"""Late imports of optional packages."""

import importlib
from types import ModuleType

from majax.support.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of majax installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this feature needs {module}, from the '{extra}' extra: run pip install '.[{extra}]' in majax's folder"
        ) from error
