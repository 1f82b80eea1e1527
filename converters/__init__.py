"""Grid data in and out of PyPSA. Users reach it through `tnep_pp`."""

from converters import moved

moved.install()
