"""What Nav2's clients call. These are thin adapters on the navigator's tasks and planner."""

from __future__ import annotations

from rclpy.node import Node

from estimator_nodes.navigation.navigator import Navigator
from estimator_nodes.nodes.navigator.goals import Goals
from estimator_nodes.nodes.navigator.nav2.costmaps import Costmaps
from estimator_nodes.nodes.navigator.nav2.driving import offer_driving
from estimator_nodes.nodes.navigator.nav2.lifecycle import StandIns
from estimator_nodes.nodes.navigator.nav2.planning import offer_planning
from estimator_nodes.nodes.navigator.nav2.servers import Servers


class Nav2Interface:
    def __init__(self, node: Node, navigator: Navigator, goals: Goals) -> None:
        self._servers = servers = Servers(node, navigator, goals)
        offer_driving(servers)
        offer_planning(servers)
        Costmaps(servers)
        StandIns(servers)

    def close(self) -> None:
        self._servers.close()
