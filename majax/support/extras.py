"""Late imports of optional packages."""

import importlib
from types import ModuleType

from majax.support.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of majax installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        need = f"this feature needs {module}, from the '{extra}' extra"
        is_absent = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        if not is_absent:
            need += f", and importing it failed ({error})"
        raise MissingExtraError(f'{need}: run pip install "majax[{extra}]"') from error
