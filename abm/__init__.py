"""Transformer failure risk and upgrade plans, as homes add heat pumps and EVs."""

import warnings as _warnings

import lazy_loader

__version__ = "0.1.0"

# Mesa imports `tqdm.auto`, which warns in a notebook that lacks ipywidgets. It then draws its
# progress bars as text, so the user has nothing to mend.
_warnings.filterwarnings("ignore", "IProgress not found", module="tqdm")

# `__init__.pyi` lists the public names. Each is imported on first use, so that `abm --help` does
# not wait for Mesa, numba and pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
