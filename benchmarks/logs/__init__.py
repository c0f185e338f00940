"""Failure logs as maintenance systems export them."""
