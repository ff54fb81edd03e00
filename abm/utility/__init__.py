"""What a utility can do, and what that costs."""
