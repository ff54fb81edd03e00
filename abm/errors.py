"""The errors that a user can cure."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cure.

    It is a `ValueError`. The `abm` command prints the message and exits with status 2.
    """


class RuleError(InputError):
    """A behavioural rule, such as a method of your own agent class, failed or gave a bad value.

    The message names the rule and, where they are known, the agent and the year. It is an
    `InputError`, so catching that catches both.
    """


def unreadable(path: object, error: OSError) -> InputError:
    """The error for a file or folder that the system will not open."""
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path.")
