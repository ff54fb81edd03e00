"""Tables as people save and type them: the one place where files become cells and values."""
