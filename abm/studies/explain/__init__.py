"""Why one transformer is, or is not, in the plan."""
