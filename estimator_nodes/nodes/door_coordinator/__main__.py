import sys

from estimator_nodes.nodes.door_coordinator import main

sys.exit(main())
