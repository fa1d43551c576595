"""Completely positive decompositions of a TPDM."""
