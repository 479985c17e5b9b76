"""The one idea: a likelihood of coefficients, and the search for its best window."""
