"""`Results`, its realizations, and the folder in which they are saved."""
