"""The solver's settings, from a JSON file and from flags."""

import argparse
import os
from typing import Any

from scot._cli.arguments import setting_fields
from scot._cli.session import Session
from scot._io.cells.table import Names
from scot._io.saved import read_json_file
from scot._model.settings import Settings
from scot._util.errors import InputError


def chosen_settings(options: argparse.Namespace, session: Session) -> dict[str, Any]:
    """The keywords for `scot.solve`. Call on every rank; only rank 0 reads the file."""
    reads = options.settings is not None and session.network.rank == 0
    from_file = session.network.all_gather(lambda: read_settings(options.settings) if reads else {})[0]
    from_flags = {
        setting.name: getattr(options, setting.name) for setting in setting_fields() if setting.name in options
    }
    certificate = Settings.from_mapping(from_file | from_flags).certificate
    if certificate is not None:
        session.network.all_do(lambda: _check_distinct(os.fspath(certificate), options))
    return from_file | from_flags | {"comm": session.comm}


def _check_distinct(certificate: str, options: argparse.Namespace) -> None:
    flags = "settings", "warm_start", "output", "table", "plot", "inclusion_plot"
    for name in filter(None, [*getattr(options, "files", ()), *(getattr(options, flag, None) for flag in flags)]):
        if os.path.realpath(name) == os.path.realpath(certificate):
            raise InputError(f"cannot write the certificate to {certificate}: that is also an input or an output")


def read_settings(name: str) -> dict[str, Any]:
    known = Names((setting.name for setting in setting_fields()), f"{name}: the solver", "setting")
    settings = {known.find(key.replace("-", "_")): value for key, value in read_json_file(name).items()}
    try:
        Settings.from_mapping(settings)
    except (InputError, OverflowError) as error:
        raise InputError(f"{name}: {error}") from None
    return settings
