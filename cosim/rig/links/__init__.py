"""The protocols by which a rig's tags are read and written. Each library is an extra."""

import importlib
import logging
from types import ModuleType

from cosim.errors import InputError
from cosim.rig.links.interface import Link
from cosim.scenario.schema.rig import MODBUS, OPC_UA, Rig

_EXTRAS = {OPC_UA: ("opcua", "asyncua"), MODBUS: ("modbus", "pymodbus")}


def protocol_module(package: str, rig: Rig) -> ModuleType:
    """Return the module of `package` that speaks the rig's protocol."""
    extra, library = _EXTRAS[rig.protocol]
    try:
        importlib.import_module(library)
    except ImportError:
        raise InputError(
            f"rig.url: {rig.protocol} needs {library}. Install it with: pip install 'dfoc[{extra}]'"
        ) from None
    # Both libraries log tracebacks for faults that dfoc names itself.
    logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    return importlib.import_module(f"{package}.{extra}")


def open_link(rig: Rig) -> Link:
    """Return a link to the rig, which is not yet connected."""
    link: Link = protocol_module(__name__, rig).Link(rig)
    return link


def tag_identity(rig: Rig, tag: str) -> list[object]:
    """Return the places on the server that a tag takes up. Raises ValueError if it is malformed."""
    return list(protocol_module(__name__, rig).places(rig, tag))
