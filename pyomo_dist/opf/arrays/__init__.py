"""Steps or scenarios that nothing couples, solved side by side as arrays.

One step's Pyomo model gives the matrices for all. The network's variables follow from the devices'
outputs, so each step is a small dense program in those alone. Its sensitivities are a linear
model's own, or else the exact power flow's. A step that does not end at a proven optimum is left to
the general way, which also says why if it has none.
"""
