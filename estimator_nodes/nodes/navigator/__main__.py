import sys

from estimator_nodes.nodes.navigator import main

sys.exit(main())
