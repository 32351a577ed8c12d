"""Firmware images: boards, building and flashing."""
