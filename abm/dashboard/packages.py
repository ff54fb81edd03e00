"""The optional packages that the live dashboard needs."""

from collections.abc import Iterable
from importlib import metadata

from abm.errors import InputError

NOTEBOOK_PACKAGES = ("solara-ui", "altair")
SERVER_PACKAGES = (*NOTEBOOK_PACKAGES, "solara-server", "solara-assets", "uvicorn")


def require(packages: Iterable[str]) -> None:
    for name in packages:
        try:
            metadata.version(name)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"the dashboard needs the package {name}. In a clone of transformer-abm, run: "
                'pip install ".[dashboard]". Saving a GIF works without it.'
            ) from None
