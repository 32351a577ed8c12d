"""A simulated pack that shares no physics with packtherm, for judging its filters.

| Module | Job |
| --- | --- |
| `parameters` | One true pack's values, drawn within `[uncertainty]` |
| `mesh` | The finite volumes of one cell |
| `network` | The whole pack's thermal network, with plates, end plates and busbars |
| `reduction` | A few temperature shapes for each cell, which make a step quick |
| `thermal` | The reduced network with its streams and sensors, as a linear system |
| `circuit` | Charge, voltage and heat, with two RC pairs and reversible heat |
| `plant` | `Plant`, which steps all of these in closed loop |
"""
