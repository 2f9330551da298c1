"""Importance sampling of an emulator under an input law, which several questions share."""
