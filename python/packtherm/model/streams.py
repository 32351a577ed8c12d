"""The air and the coolants as streams, which warm as they pass the cells."""

import math
from dataclasses import dataclass

from packtherm.arrays import Floats
from packtherm.pack.pack import Branch, Sink

_CROSS_FLOW_EXPONENT = 0.6  # Of the Reynolds number, in the convection of banks of tubes.


@dataclass(frozen=True)
class Exchanger:
    """One branch of a sink, as a heat exchanger in stages.

    With q the sum of `sink_W_per_K * (T - inlet)` over a stage's nodes,

        the stage gives off          exchange(flow) * q
        the next stage's inlet is    inlet + warming_K_per_W(flow) * q

    sink:    the index into `Pack.sinks`
    stages:  the cells (from 0) that it meets, in order; it is mixed after each stage
    still:   the part of the exchange that remains at flow 0; 1 for air without a fan
    stage_W_per_K, largest_W_per_K: the conductance of a typical stage, and of the largest
    share:   its part of the conductance of all the sink's branches
    """

    sink: int
    stages: tuple[tuple[int, ...], ...]
    flow_W_per_K: float | None
    still: float
    stage_W_per_K: float
    largest_W_per_K: float
    share: float

    @property
    def warms(self) -> bool:
        """Whether the file states its flow."""
        return self.flow_W_per_K is not None

    def _forced(self, flow: float) -> float:
        """The factor for what the moving fluid takes. A plate's h is mostly its pad's, so fixed."""
        air = self.sink == 0
        film = math.pow(flow, _CROSS_FLOW_EXPONENT) if air else 1.0
        if self.flow_W_per_K is None or not self.stage_W_per_K:
            return film if air else flow
        if not (carried := flow * self.flow_W_per_K):
            return 0.0
        effectiveness = -math.expm1(-film * self.stage_W_per_K / carried)
        # No stage may leave the stream warmer than its cells.
        return carried * min(effectiveness / self.stage_W_per_K, 1 / self.largest_W_per_K)

    def exchange(self, flow: float) -> float:
        """The factor on `sink_W_per_K`, against a stage's inlet, at a flow of 0 to 1."""
        if self.flow_W_per_K is None:
            return self.still + (1 - self.still) * self._forced(flow)
        return self._forced(flow) + self.still * (1 - flow)

    def warming_K_per_W(self, flow: float) -> float:
        """The rise over a stage. As a fan slows, air from the room takes the stream's place."""
        if self.flow_W_per_K is None or not self.stage_W_per_K:
            return 0.0
        if not (forced := self._forced(flow)):
            return 0.0 if self.still else 1 / self.largest_W_per_K
        return forced / (flow * self.flow_W_per_K) * forced / self.exchange(flow)


@dataclass(frozen=True)
class Stream:
    """A sink on its way, through branches that share its inlet.

    `outer_share` is the part of the resistance to the sink, at full flow, that no flow changes:
    that from the wall of a closed box to the air outside.
    """

    branches: tuple[Exchanger, ...]
    outer_share: float = 0.0

    def exchange(self, flow: float) -> float:
        """The factor on the cells' settled conductance to the sink, at a flow of 0 to 1."""
        inner = sum(branch.share * branch.exchange(flow) for branch in self.branches)
        return inner / (1 - self.outer_share * (1 - inner))


def stream(index: int, sink: Sink, cell_W_per_K: Floats) -> Stream:
    """The stream of `Pack.sinks[index]`, which each cell is tied to by `cell_W_per_K` [cell]."""

    def stages_W_per_K(branch: Branch) -> list[float]:
        return [float(cell_W_per_K[list(stage)].sum()) for stage in branch.stages]

    total_W_per_K, found = sum(sum(stages_W_per_K(branch)) for branch in sink.branches), []
    for branch in sink.branches:
        stages = stages_W_per_K(branch)
        typical = sum(each**2 for each in stages) / (sum(stages) or 1.0)
        share = sum(stages) / total_W_per_K if total_W_per_K else 1 / len(sink.branches)
        path = index, branch.stages, branch.flow_W_per_K, sink.still
        found.append(Exchanger(*path, typical, max(stages), share))
    return Stream(tuple(found))
