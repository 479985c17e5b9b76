"""Warnings that the package raises."""

__all__ = ["ModelMismatchWarning"]


class ModelMismatchWarning(UserWarning):
    """The signals do not look like what the chosen ``model`` describes."""
