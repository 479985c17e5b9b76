"""Numerical building blocks: plain functions on arrays whose last axis is time or frequency."""
