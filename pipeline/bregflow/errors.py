"""What bregflow raises and warns with."""


class InputError(ValueError):
    """An argument, file, spec or store that cannot be used. The command line exits with status 2."""


class RunError(RuntimeError):
    """Work that was validly asked for and could not be finished. The command line exits with status 1."""


class ConvergenceWarning(RuntimeWarning):
    """A solve ended without reaching its tolerance."""
