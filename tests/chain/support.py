"""A simulated chain under a steady load, for the tests of the node."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.chain.simulator import Nodes, SimulatedChain
from packtherm.chain.client import ChainClient
from packtherm.logs.log import blank_log
from packtherm.simulation.simulate import simulate
from tests.images.built import built


@cache
def nodes_of(name, more=""):
    return Nodes(built(name, "host", more))


@cache
def _steady_run(name, more, current_A):
    pack = built(name, "host", more).pack
    return simulate(pack, replace(blank_log(pack, 900), current_A=np.full(900, current_A)))


class Rig:
    """Plays a simulated log through the ADCs. `forced` maps (cell, input) to a ratio."""

    def __init__(self, name="small", more="", current_A=20.0, restart=True, inject=False):
        self.nodes = nodes_of(name, more)
        self.truth = _steady_run(name, more, current_A)
        self.log = self.truth.log
        self.chain = SimulatedChain(self.nodes)
        self.row, self.forced = 0, {}
        self.new_host(restart=restart, inject=inject)

    def new_host(self, **options):
        self.client = ChainClient(self.nodes.images, self.chain, **options)

    def rounds(self, count, *asked):
        found = []
        for _ in range(count):
            self.chain.show(self.log, self.row)
            for (cell, index), ratio in self.forced.items():
                self.chain.ratios(cell)[index] = ratio
            found.append(self.client.round(self.log, self.row, *asked))
            self.row += 1
        return found

    def after(self, count, *asked):
        return self.rounds(count, *asked)[-1]
