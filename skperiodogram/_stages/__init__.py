"""What models are made of, each written once.

The folders build on each other in this order: `fourier`, `tones`, `smoothing`, `artefacts`. Each is
used only through the names in its ``__init__``. `decomposition` chains the first two.
"""
