"""Tries the engine on the device that is here, for `bros doctor`."""

from bros_core._checkup.device_checks import checks
