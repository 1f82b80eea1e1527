"""Kinds of series device. A kind is one file here, listed in `DEVICES`."""

import pandas as pd
import pypsa

from tnep_pp.devices.base import Device
from tnep_pp.devices.sssc import Sssc
from tnep_pp.devices.tcsc import Tcsc
from tnep_pp.investments.candidates import Candidates, input_columns, read_offers
from tnep_pp.network.options import Losses
from tnep_pp.settings import Settings

DEVICES: tuple[Device, ...] = (Tcsc(), Sssc())
#: Every optional input column of `n.lines` and `n.transformers`.
COLUMNS = input_columns(DEVICES)

__all__ = ["COLUMNS", "DEVICES", "Device", "read_candidates"]


def read_candidates(
    n: pypsa.Network, snapshots: pd.Index, settings: Settings, losses: Losses = 0
) -> Candidates:
    """What may be built, with every kind of device. `losses` is PyPSA's `transmission_losses`."""
    return read_offers(n, snapshots, settings, DEVICES, losses)
