"""The two ways a job can fail on purpose."""


class PackthermError(Exception):
    """Base of every error that packtherm raises on purpose; the message is meant for users."""


class InputError(PackthermError):
    """A file, an option or a missing tool is at fault. The command line exits with 2."""


class CheckError(PackthermError):
    """The input was sound, but a result failed its check. The command line exits with 1."""
