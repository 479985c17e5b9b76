"""What models are made of, each written once.

The folders build on each other in this order: `fourier`, `lines`, `smoothing`, `artefacts`. Each is
used only through the names in its ``__init__``.
"""
