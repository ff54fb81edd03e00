"""Many realizations, on this machine or on a Dask cluster."""
