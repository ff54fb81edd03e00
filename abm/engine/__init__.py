"""The routes through a year's hours, and the arrays that they work on."""
