"""The errors that a user can cure. The command line prints them and exits with status 2."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cure."""


class RuleError(InputError):
    """A behavioural rule raised or returned nonsense. The message names rule, agent and year."""


def unreadable(path: object, error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path.")
