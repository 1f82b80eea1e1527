"""The algebra that the extension adds to PyPSA's model. No file here reads or checks user data."""
