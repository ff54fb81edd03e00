"""Meter data in any layout, to hourly load on the local clock."""
