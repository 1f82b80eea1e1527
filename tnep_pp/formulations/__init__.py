"""The algebra that the extension adds to PyPSA's model. No file here reads or checks user data."""

from converters.pypsa.scenarios import mend_pypsa

# On import, since the bare hook is first called once PyPSA has built its model.
mend_pypsa()
