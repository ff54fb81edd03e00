"""From a utility's files to this year's decision. Start at `advising`."""
