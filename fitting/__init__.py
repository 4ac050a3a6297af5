"""Fits the pipeline's tuning and trains its fusion, on scenes made from photographs. It is not part of the wheel."""
