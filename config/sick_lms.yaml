# A SICK LMS 1xx, 2xx or 5xx. These do not reflect off the robot, and are good to about a centimetre.
/**:
  ros__parameters:
    laser_min_range: 0.1
    laser_max_range: 30.0  # the LMS 2xx reports no return as 81.9 m, which some drivers pass on as a range
    laser_sigma: 0.015
