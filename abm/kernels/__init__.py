"""The sums of `physics`, made fast with numba. Every use of its internals lies in this room."""
