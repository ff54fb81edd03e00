"""The model's equations as plain functions, each with its units, its source and a worked value.

Nothing here knows of Mesa, numba or files. `abm.kernels` makes these sums fast, and is tested
against them. "The paper" is Wheeler, Chevalier and Pandey, "Stochastic framework for scheduling
preemptive upgrades of distribution transformers" (arXiv:2511.13846).
"""
