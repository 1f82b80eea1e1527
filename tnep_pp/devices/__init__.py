"""Kinds of series device. A kind is one file here, listed in `DEVICES`."""

from tnep_pp.devices.base import Device, Sites
from tnep_pp.devices.sssc import Sssc
from tnep_pp.devices.tcsc import Tcsc

DEVICES: tuple[Device, ...] = (Tcsc(), Sssc())

__all__ = ["DEVICES", "Device", "Sites"]
