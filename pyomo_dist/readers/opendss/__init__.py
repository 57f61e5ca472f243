"""Reading OpenDSS circuits.

`reader` starts `worker` in a process of its own. There, `script` feeds the engine only those
commands that describe the circuit, and `importer` turns the engine's elements into table rows.
"""
