"""The figures. These modules import matplotlib, so import them only where they are used."""
