"""The equations: one Pyomo AbstractModel for each formulation, one file each.

A file here that defines FORMULATION is found by itself. Nothing here imports the rest of the
package. `base` says what data a model is given and what it must offer in return.
"""
