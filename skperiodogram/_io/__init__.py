"""From what users hold to blocks of rows, and from objects to what is stored."""
