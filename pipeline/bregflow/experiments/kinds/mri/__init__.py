"""`kind = "mri"`: reconstruct a scan or a folder of them, or sweep the acceleration of full scans."""

from bregflow.experiments.kinds.mri.kind import KIND

__all__ = ["KIND"]
