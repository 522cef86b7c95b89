import sys

from estimator_nodes.nodes.localizer import main

sys.exit(main())
