# A Hokuyo URG-04LX.
/**:
  ros__parameters:
    laser_min_range: 0.06  # the sensor sends its error codes as ranges below 20 mm
    laser_max_range: 4.0  # it reports up to 5.6 m, but is specified to 4 m
    laser_sigma: 0.03
