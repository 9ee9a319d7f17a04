"""The error that reaches users as a message."""


class UserError(Exception):
    """A fault that the user can mend. It says what was wrong, where, and what to do.

    The command line prints it with no traceback.
    """
