"""Writes the parameter reference and the commented parameter file from the declarations.

After changing a parameter, run `./run exec python -m estimator_nodes.tools.reference` in the checkout.
"""

from __future__ import annotations

import json
from pathlib import Path

from estimator_nodes.localization import amcl
from estimator_nodes.nodes.bringup.plan import DEFAULTS
from estimator_nodes.output_files import write_atomically
from estimator_nodes.parameters import declarations

_PAGE_HEAD = """# Parameters

Generated from the source by `./run exec python -m estimator_nodes.tools.reference`.

The same file serves `params_file:=` and `replay --params`; [Nodes](nodes.md#parameter-files) says which section reaches
which node. A value out of range is refused, and a choice may be in any case. `config/parameters.yaml` lists every
parameter, ready to copy.
"""
_AMCL_HEAD = """# nav2_amcl's parameters

Generated from the source. All are accepted, in a file and on a running node. [Moving from AMCL](amcl.md) says the rest.
"""
_FILE_HEAD = """# Every parameter at its default, generated from the source. None needs tuning.
# Copy this file, remove the # before what you want to change, and pass it as params_file:= or --params.
"""


def _literal(value: object) -> str:
    return json.dumps([""] if value == () else value)


def reference_page() -> str:
    lines = [_PAGE_HEAD]
    for node, parameters in DEFAULTS.items():
        lines += [f"## {node}\n", "| name | default | unit | allowed | meaning |", "|---|---|---|---|---|"]
        for name, declared, value in declarations(parameters):
            meaning = declared.help + f" Also accepted as `{declared.alias}`." * bool(declared.alias)
            lines.append(f"| `{name}` | `{_literal(value)}` | {declared.unit} | {declared.allowed} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def parameter_file() -> str:
    lines = [_FILE_HEAD]
    for node, parameters in DEFAULTS.items():
        if node == "simulator":
            continue
        lines += [f"/**/{node}:", "  ros__parameters:", "    use_sim_time: false  # the same for all nodes\n"]
        for name, declared, value in declarations(parameters):
            allowed = " ".join(filter(None, [declared.allowed, declared.unit]))
            lines += [f"    ## {declared.help} ({allowed})", f"    # {name}: {_literal(value)}"]
        lines.append("")
    return "\n".join(lines)


def amcl_page() -> str:
    lines = [_AMCL_HEAD, "| honoured | note |", "|---|---|"]
    lines += [f"| `{name}` | {note} |" for name, note in amcl.HONOURED.items()]
    lines += ["", "| ignored | because |", "|---|---|"]
    for reason in dict.fromkeys(amcl.IGNORED.values()):
        lines.append(f"| {', '.join(f'`{name}`' for name, why in amcl.IGNORED.items() if why == reason)} | {reason} |")
    return "\n".join(lines) + "\n"


GENERATED = {
    "docs/parameters.md": reference_page,
    "docs/amcl-parameters.md": amcl_page,
    "config/parameters.yaml": parameter_file,
}

if __name__ == "__main__":
    for path, make in GENERATED.items():
        write_atomically(Path(path), make())
