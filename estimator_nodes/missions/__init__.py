"""Work for a whole day: missions and their queue, the battery, the journal and the flight recorder. No ROS."""
