"""The functions and the estimators: thin layers that run a model over the input."""
