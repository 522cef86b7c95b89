# Every parameter at its default, generated from the source. None needs tuning.
# Copy this file, remove the # before what you want to change, and pass it as params_file:= or --params.

/**/localizer:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## How the base can move. (nav2_amcl::DifferentialMotionModel or differential or nav2_amcl::OmniMotionModel or omnidirectional)
    # robot_model_type: "nav2_amcl::DifferentialMotionModel"
    ## Which filter runs. (auto or cgr or mcl or dml or door or dynamic)
    # filter: "auto"
    ## The same seed and input give the same output. -1: a new one each time. (-1 to 9.0072e+15)
    # random_seed: 0
    ## A grid or vector map to load. Empty: take the map from map_topic. (text)
    # map_file: ""
    ## Models and places of doors, for the filters auto and door. Empty: none. (text)
    # doors_file: ""
    ## What learn-dynamics wrote, for the filters auto and dynamic. Empty: none. (text)
    # dynamic_map_file: ""
    ## Where the service save_current_map writes. (text)
    # saved_map_filepath: "current_map.yaml"
    ## Where the map arrives, or where the one from map_file is published. (text)
    # map_topic: "map"
    ## Ignore maps after the first. (true or false)
    # first_map_only: false
    ## sensor_msgs/LaserScan. Several lasers may share it. Empty: no laser. (text)
    # scan_topic: "scan"
    ## More lasers, on topics of their own. (a list of names)
    # extra_scan_topics: [""]
    ## sensor_msgs/Range. Transducers may share a topic or have one each. (a list of names)
    # sonar_topics: [""]
    ## sensor_msgs/PointCloud2: plain x, y, z, or from our filter nodes. (a list of names)
    # cloud_topics: [""]
    ## A depth image, to be filtered in this node. Empty: none. (text)
    # depth_topic: ""
    ## Its CameraInfo. Empty: camera_info beside the image. (text)
    # depth_info_topic: ""
    ## nav_msgs/Odometry, for a base that puts no odometry on tf. Empty: use tf. (text)
    # odom_topic: ""
    ## The map's frame. (text)
    # global_frame_id: "map"
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
    ## Publish the transform from the map to odometry. (true or false)
    # tf_broadcast: true
    ## That transform is stamped this much after its scan. (0 to 60 s)
    # transform_tolerance: 1.0
    ## Configure and activate at start, with no lifecycle manager. (true or false)
    # autostart_node: false
    ## Of the bond with the lifecycle manager. 0: none. (-1000 to 2 s)
    # bond_heartbeat_period: 0.1
    ## Forget the pose when the node is cleaned up. (true or false)
    # always_reset_initial_pose: false
    ## Start at initial_pose. (true or false)
    # set_initial_pose: false
    ## Where the base starts on the map. (-1e+08 to 1e+08 m)
    # initial_pose.x: 0.0
    ## Where the base starts on the map. (-1e+08 to 1e+08 m)
    # initial_pose.y: 0.0
    ## Its heading. (-6.2832 to 6.2832 rad)
    # initial_pose.yaw: 0.0
    ## How far off that position may be. (0 to 1000 m)
    # initial_pose.sigma_xy: 0.5
    ## How far off that heading may be. (0 to 10 rad)
    # initial_pose.sigma_yaw: 0.26
    ## Keep the last pose in this file, and start from it. Empty: do not. (text)
    # saved_pose_filepath: ""
    ## How far walls lie before the middles of a grid's cells. A laser learns it; a camera hardly. (-1 to 1 m)
    # wall_offset: 0.0
    ## Ignore nearer readings. Not positive: the message's limit. (-1 to 1000 m)
    # laser_min_range: -1.0
    ## Ignore readings from here on. Not positive: the message's limit. (-1 to 1000 m)
    # laser_max_range: 100.0
    ## Noise of one reading. (0.001 to 1 m)
    # laser_sigma: 0.02
    ## Ignore points this near the base's origin: the robot itself. (0 to 5 m)
    # laser_body_radius: 0.0
    ## Drop a point that lines up with both neighbours within this angle of its beam. 0: keep. (0 to 0.5 rad)
    # laser_veil_angle: 0.05
    ## Undo the robot's motion during a sweep, by time_increment. (true or false)
    # laser_deskew: true
    ## How long before its stamp a scan's first beam is measured. (-2 to 2 s)
    # laser_stamps_late: 0.0
    ## Added to the length of a sweep that time_increment gives. (-2 to 2 s)
    # laser_extra_sweep: 0.0
    ## The driver sends NaN for no return. Else that direction counts as unseen. (true or false)
    # laser_nan_is_clear: false
    ## Take the laser's mount from these parameters, and not from tf. (true or false)
    # laser_mount_given: false
    ## The frame of the sensor that they are for. Empty: every LaserScan. (text)
    # laser_mount_frame: ""
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_x: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_y: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_z: 0.0
    ## Which way it faces. (-6.2832 to 6.2832 rad)
    # laser_mount_yaw: 0.0
    ## Whether it is, so that its scans are mirrored. (true or false)
    # laser_mount_upside_down: false
    ## Reported over true distance. Negative: it has the wrong sign. (-20 to 20)
    # odometry_distance_scale: 1.0
    ## Reported over true turn. Negative: it has the wrong sign. (-20 to 20)
    # odometry_turn_scale: 1.0
    ## Turn that it reports while the robot drives straight. (-2 to 2 rad/m)
    # odometry_pull: 0.0
    ## Its error after a metre, from which auto learns on. (0.008 to 0.3 m)
    # odometry_distance_noise: 0.04
    ## Its error after a radian, from which auto learns on. (0.008 to 0.3 rad)
    # odometry_turn_noise: 0.06
    ## Where tf has no odometry, publish the laser's own from odometry to base. (true or false)
    # odometry_publish: false
    ## A plain cloud's points count from this far above the base frame. (-5 to 50 m)
    # cloud_min_height: 0.15
    ## And up to this far. (-5 to 50 m)
    # cloud_max_height: 1.8
    ## Height of the floor in the base frame; below 0 for a base_link. (-2 to 2 m)
    # depth_floor_height: 0.0
    ## Anything lower is floor, which the robot drives over. (0 to 1 m)
    # depth_floor_clearance: 0.04
    ## Floor that lies lower than this is a drop. (0.01 to 100 m)
    # depth_max_step_down: 0.05
    ## Anything higher is no obstacle. (0.05 to 5 m)
    # depth_robot_height: 1.5
    ## Noise of a point on a wall. (0.001 to 1 m)
    # depth_wall_sigma: 0.03
    ## An invalid patch over this share of the image is reported. (0.005 to 1)
    # depth_blind_share: 0.05
    ## True depth over the depth that REP 118 reads from the image. (1e-05 to 10000)
    # depth_range_scale: 1.0
    ## How long before its stamp an image is taken. (-2 to 2 s)
    # depth_stamps_late: 0.0
    ## Take the camera's mount from these parameters, and not from tf. (true or false)
    # depth_mount_given: false
    ## The images' frame for which they, the scale and the delay hold. Empty: any. (text)
    # depth_mount_frame: ""
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_x: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_y: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_z: 0.0
    ## About its line of sight. 0: upright. (-6.2832 to 6.2832 rad)
    # depth_mount_roll: 0.0
    ## How far it looks down. (-6.2832 to 6.2832 rad)
    # depth_mount_pitch: 0.0
    ## How far it looks to the left. (-6.2832 to 6.2832 rad)
    # depth_mount_yaw: 0.0
    ## Plane points to find; also the most outliers. (1 to 1e+06)
    # depth_fspf.max_points: 2000
    ## Places to try. (1 to 1e+07)
    # depth_fspf.max_neighbourhoods: 20000
    ## Pixels sampled at each place. (8 to 10000)
    # depth_fspf.local_samples: 80
    ## How far apart the three pixels that propose a plane may be. (1 to 2000 pixels)
    # depth_fspf.neighbourhood: 60
    ## Side of the window that must be flat. (0.01 to 10 m)
    # depth_fspf.plane_size: 0.5
    ## Most distance of a point from its plane. (0.0001 to 1 m)
    # depth_fspf.max_error: 0.02
    ## Share of the samples that must lie on the plane. (0.1 to 0.99)
    # depth_fspf.inlier_fraction: 0.8
    ## Noise of a reading at 1 m. It grows with depth squared, and widens max_error. (0 to 0.1 m)
    # depth_fspf.noise: 0.0015
    ## Ignore readings further than this. (0.1 to 100 m)
    # depth_fspf.max_depth: 6.0
    ## Particles while the pose is known. (4 to 5000)
    # cgr.particles: 20
    ## Particles while it is uncertain; never fewer than the above. (4 to 5000)
    # cgr.max_particles: 1000
    ## Least gradient steps for each update. A wide belief gets more. (0 to 12)
    # cgr.refinement_steps: 3
    ## Points used from each scan. (10 to 5000)
    # cgr.max_points: 100
    ## Update after this much motion. (0 to 1 m or rad)
    # cgr.update_step: 0.02
    ## Let one particle stand for all while the scans hold no surprise. (true or false)
    # cgr.alone_when_sure: true
    ## Cell size while the robot could be anywhere. (0.02 to 2 m)
    # dml.coarsest_cell: 0.64
    ## Cells are halved down to this as certainty grows. (0.02 to 2 m)
    # dml.finest_cell: 0.04
    ## Headings at the coarsest cell size. They double as cells halve. (8 to 720)
    # dml.headings: 64
    ## Odometry's error after a metre, or a radian. (0 to 1 m or rad)
    # dml.motion_noise: 0.12
    ## A door is followed within this distance of its swing's centre. (0.5 to 20 m)
    # door.reach: 3.0
    ## Off: sample from the motion model, for the paper's comparison. (true or false)
    # door.scaling_series: true
    ## Neighbourhoods kept in each round of the series; without it, particles. (5 to 100000)
    # door.particles: 25
    ## Particles, each with a map. The other cgr parameters hold too. (4 to 100000)
    # dynamic.particles: 12
    ## Fewest particles. (1 to 1e+06)
    # mcl.min_particles: 500
    ## Most particles; never fewer than the above. (1 to 1e+06)
    # mcl.max_particles: 5000
    ## Bound on the divergence between the particles and the belief. (0.001 to 1)
    # mcl.kld_error: 0.05
    ## Chance that the bound holds. (0.5 to 0.9999)
    # mcl.kld_confidence: 0.99
    ## Beams used from each scan. (2 to 5000)
    # mcl.max_beams: 60
    ## Width of the likelihood field. (0.01 to 1 m)
    # mcl.sigma_hit: 0.2
    ## Variance of the motion for each squared step: AMCL's five alphas. (0 to 10)
    # mcl.motion_noise: 0.2
    ## Update after this much motion. (0 to 1 m or rad)
    # mcl.update_step: 0.1

/**/laser_filter:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## sensor_msgs/LaserScan. Several lasers may share it. (text)
    # scan_topic: "scan"
    ## More lasers, on topics of their own. (a list of names)
    # extra_scan_topics: [""]
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
    ## Ignore nearer readings. Not positive: the message's limit. (-1 to 1000 m)
    # laser_min_range: -1.0
    ## Ignore readings from here on. Not positive: the message's limit. (-1 to 1000 m)
    # laser_max_range: 100.0
    ## Noise of one reading. (0.001 to 1 m)
    # laser_sigma: 0.02
    ## Ignore points this near the base's origin: the robot itself. (0 to 5 m)
    # laser_body_radius: 0.0
    ## Drop a point that lines up with both neighbours within this angle of its beam. 0: keep. (0 to 0.5 rad)
    # laser_veil_angle: 0.05
    ## Undo the robot's motion during a sweep, by time_increment. (true or false)
    # laser_deskew: true
    ## How long before its stamp a scan's first beam is measured. (-2 to 2 s)
    # laser_stamps_late: 0.0
    ## Added to the length of a sweep that time_increment gives. (-2 to 2 s)
    # laser_extra_sweep: 0.0
    ## The driver sends NaN for no return. Else that direction counts as unseen. (true or false)
    # laser_nan_is_clear: false
    ## Take the laser's mount from these parameters, and not from tf. (true or false)
    # laser_mount_given: false
    ## The frame of the sensor that they are for. Empty: every LaserScan. (text)
    # laser_mount_frame: ""
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_x: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_y: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # laser_mount_z: 0.0
    ## Which way it faces. (-6.2832 to 6.2832 rad)
    # laser_mount_yaw: 0.0
    ## Whether it is, so that its scans are mirrored. (true or false)
    # laser_mount_upside_down: false

/**/depth_filter:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## 16UC1 in millimetres, 32FC1 in metres, or their compressedDepth. (text)
    # depth_topic: "camera/depth/image_raw"
    ## Its CameraInfo. Empty: camera_info beside the image. (text)
    # depth_info_topic: ""
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
    ## Height of the floor in the base frame; below 0 for a base_link. (-2 to 2 m)
    # depth_floor_height: 0.0
    ## Anything lower is floor, which the robot drives over. (0 to 1 m)
    # depth_floor_clearance: 0.04
    ## Floor that lies lower than this is a drop. (0.01 to 100 m)
    # depth_max_step_down: 0.05
    ## Anything higher is no obstacle. (0.05 to 5 m)
    # depth_robot_height: 1.5
    ## Noise of a point on a wall. (0.001 to 1 m)
    # depth_wall_sigma: 0.03
    ## An invalid patch over this share of the image is reported. (0.005 to 1)
    # depth_blind_share: 0.05
    ## True depth over the depth that REP 118 reads from the image. (1e-05 to 10000)
    # depth_range_scale: 1.0
    ## How long before its stamp an image is taken. (-2 to 2 s)
    # depth_stamps_late: 0.0
    ## Take the camera's mount from these parameters, and not from tf. (true or false)
    # depth_mount_given: false
    ## The images' frame for which they, the scale and the delay hold. Empty: any. (text)
    # depth_mount_frame: ""
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_x: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_y: 0.0
    ## Where it sits on the base. (-50 to 50 m)
    # depth_mount_z: 0.0
    ## About its line of sight. 0: upright. (-6.2832 to 6.2832 rad)
    # depth_mount_roll: 0.0
    ## How far it looks down. (-6.2832 to 6.2832 rad)
    # depth_mount_pitch: 0.0
    ## How far it looks to the left. (-6.2832 to 6.2832 rad)
    # depth_mount_yaw: 0.0
    ## Plane points to find; also the most outliers. (1 to 1e+06)
    # depth_fspf.max_points: 2000
    ## Places to try. (1 to 1e+07)
    # depth_fspf.max_neighbourhoods: 20000
    ## Pixels sampled at each place. (8 to 10000)
    # depth_fspf.local_samples: 80
    ## How far apart the three pixels that propose a plane may be. (1 to 2000 pixels)
    # depth_fspf.neighbourhood: 60
    ## Side of the window that must be flat. (0.01 to 10 m)
    # depth_fspf.plane_size: 0.5
    ## Most distance of a point from its plane. (0.0001 to 1 m)
    # depth_fspf.max_error: 0.02
    ## Share of the samples that must lie on the plane. (0.1 to 0.99)
    # depth_fspf.inlier_fraction: 0.8
    ## Noise of a reading at 1 m. It grows with depth squared, and widens max_error. (0 to 0.1 m)
    # depth_fspf.noise: 0.0015
    ## Ignore readings further than this. (0.1 to 100 m)
    # depth_fspf.max_depth: 6.0

/**/navigator:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## Need the obstacles from depth_filter. Without them, table tops go unseen. (true or false)
    # use_camera: true
    ## Need a laser. False: drive on depth cameras alone. (true or false)
    # use_laser: true
    ## Top speed with no laser, for a camera's narrow view. (0.05 to 3 m/s)
    # camera_speed: 0.4
    ## Top speed while a laser has no return, where the map explains that. 0: stop. (0 to 3 m/s)
    # blind_speed: 0.3
    ## Stop when a sensor, odometry or the pose is this overdue. (0.02 to 5 s)
    # stale_after: 0.15
    ## And when the clock has stood for this much longer. A simulator that waits for the nodes needs more. (0 to 60 s)
    # clock_pause: 0.1
    ## How fast someone may come out of space that no laser sees. 0: nobody does. (0 to 5 m/s)
    # hidden_person_speed: 1.2
    ## It can slow to this before a hidden person could reach it. (0.02 to 3 m/s)
    # creep_speed: 0.3
    ## How the base can move. (nav2_amcl::DifferentialMotionModel or differential or nav2_amcl::OmniMotionModel or omnidirectional)
    # robot_model_type: "nav2_amcl::DifferentialMotionModel"
    ## Of a circle around the base's origin that holds the robot. (0.05 to 2 m)
    # robot_radius: 0.25
    ## The outline as in Nav2, [[x, y], ...] in metres. It beats robot_radius. Empty: none. (text)
    # footprint: ""
    ## The least gap to any obstacle. (0.01 to 1 m)
    # clearance: 0.1
    ## Top speed. (0.05 to 3 m/s)
    # max_speed: 0.75
    ## Top speed when backing out. 0: never reverse. (0 to 0.5 m/s)
    # max_reverse_speed: 0.15
    ## Top rate of turn. (0.1 to 6 rad/s)
    # max_turn_rate: 1.2
    ## Limit when speeding up. (0.05 to 10 m/s²)
    # acceleration: 0.5
    ## Limit when braking. If the base shows less, that counts. (0.05 to 10 m/s²)
    # deceleration: 1.0
    ## Limit for changes in the rate of turn. (0.1 to 30 rad/s²)
    # turn_acceleration: 2.5
    ## The most from a measurement to the wheels' answer. (0 to 2 s)
    # reaction_time: 0.35
    ## The side to take when someone comes the other way. (right or left)
    # keep_to: "right"
    ## The graph of the floor on which the robot starts. Empty: derive one from the map. (text)
    # graph_file: ""
    ## Nav2's keep-out mask for that floor. Empty: take keepout_filter_mask, if any. (text)
    # keepout_file: ""
    ## Nav2's speed mask, in per cent. Empty: take speed_filter_mask, if any. (text)
    # speed_mask_file: ""
    ## An action goal that is refused also ends the last, as in Nav2. (true or false)
    # stop_on_refused_goal: false
    ## sensor_msgs/BatteryState. Empty: none. (text)
    # battery_topic: "battery_state"
    ## Nav2's dock database. Empty: no dock. (text)
    # dock_database: ""
    ## The dock as the laser sees it, from left to right. x counts from the robot's front when it is docked. (text)
    # dock_outline: "[[0.3, 0.25], [0.05, 0.25], [0.05, 0.12], [0.13, 0], [0.05, -0.12], [0.05, -0.25], [0.3, -0.25]]"
    ## How far before the docked pose it looks for the dock. (0.4 to 1.2 m)
    # dock_staging_distance: 0.7
    ## How long it waits for BatteryState to say that it charges. 0: it does not ask. (0 to 600 s)
    # dock_charge_timeout: 5.0
    ## Hand over at each door that the graph names. (true or false)
    # use_door_coordinator: false
    ## Publish TwistStamped, and not Twist. auto: what the base listens for. (auto or true or false)
    # enable_stamped_cmd_vel: "auto"
    ## How far from a written graph a goal, or the robot, may be. (0 to 100 m)
    # max_off_graph: 3.0
    ## How many of the localizer's deviations the pose may be off by. 0: ignore its covariance. (0 to 10)
    # pose_sigmas: 2.5
    ## A goal fails if the pose may be further off than this when the robot is there. (0.01 to 100 m)
    # max_arrival_error: 0.25
    ## The node that is told of a new floor. (text)
    # localizer_name: "localizer"
    ## The map's frame. (text)
    # global_frame_id: "map"
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
    ## Without progress for this long, ask to be excused. (0 to 3600 s)
    # blocked.excuse_after: 4.0
    ## Whether another route may be taken. (true or false)
    # blocked.reroute: true
    ## Without progress for this long, take it. (0 to 3600 s)
    # blocked.reroute_after: 20.0
    ## Without progress for this long, raise an alert. (0 to 86400 s)
    # blocked.alert_after: 300.0
    ## Without progress for this long, the goal fails. (1 to 86400 s)
    # blocked.give_up_after: 1800.0
    ## Addresses that get each alert. Empty: no e-mail. (a list of names)
    # email.to: [""]
    ## The sender's address. (text)
    # email.sender: "robot@localhost"
    ## The SMTP server. (text)
    # email.host: "localhost"
    ## Its port. 465 speaks TLS from the start. (1 to 65535)
    # email.port: 25
    ## Log in over TLS, with the password in ESTIMATOR_NODES_SMTP_PASSWORD. Empty: do not. (text)
    # email.user: ""

/**/door_coordinator:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## The same as the localizer's. (text)
    # doors_file: ""
    ## The URDF's text. Empty: take it from the topic robot_description. (text)
    # robot_description: ""
    ## The trajectory controller's input. (text)
    # trajectory_topic: "arm_controller/joint_trajectory"
    ## How far the handle's point is pressed down. (0.01 to 0.15 m)
    # handle_travel: 0.05
    ## The base's speed at a door. (0.02 to 0.5 m/s)
    # door_speed: 0.2
    ## The fastest that a closer shuts a leaf which is let go. (0 to 1 rad/s)
    # closing_rate: 0.3
    ## The arm waits until the position is known this well. (0.001 to 1 m)
    # max_sigma: 0.008
    ## The map's frame. (text)
    # global_frame_id: "map"
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
    ## How the base can move. (nav2_amcl::DifferentialMotionModel or differential or nav2_amcl::OmniMotionModel or omnidirectional)
    # robot_model_type: "nav2_amcl::DifferentialMotionModel"
    ## Of a circle around the base's origin that holds the robot. (0.05 to 2 m)
    # robot_radius: 0.25
    ## The outline as in Nav2, [[x, y], ...] in metres. It beats robot_radius. Empty: none. (text)
    # footprint: ""
    ## The least gap to any obstacle. (0.01 to 1 m)
    # clearance: 0.1
    ## Top speed. (0.05 to 3 m/s)
    # max_speed: 0.75
    ## Top speed when backing out. 0: never reverse. (0 to 0.5 m/s)
    # max_reverse_speed: 0.15
    ## Top rate of turn. (0.1 to 6 rad/s)
    # max_turn_rate: 1.2
    ## Limit when speeding up. (0.05 to 10 m/s²)
    # acceleration: 0.5
    ## Limit when braking. If the base shows less, that counts. (0.05 to 10 m/s²)
    # deceleration: 1.0
    ## Limit for changes in the rate of turn. (0.1 to 30 rad/s²)
    # turn_acceleration: 2.5
    ## The most from a measurement to the wheels' answer. (0 to 2 s)
    # reaction_time: 0.35
    ## The side to take when someone comes the other way. (right or left)
    # keep_to: "right"
    ## The URDF's link at the tip of the finger, which points along its x axis. (text)
    # arm.tool_frame: "tool"
    ## The link at the end of a hook on that tip. If the URDF has none, it only pushes. (text)
    # arm.hook_frame: "hook"
    ## The trajectory controller's joints. Empty: ask the controller. (a list of names)
    # arm.joints: [""]
    ## Folders that hold the packages of the URDF's meshes, besides ROS's. (a list of names)
    # arm.package_folders: [""]
    ## Up to here the base fills robot_radius, and the arm keeps out. (0.01 to 2 m)
    # arm.base_height: 0.3
    ## The joints' positions for driving, from the base outwards, parted by blanks. Empty: zeros. (text)
    # arm.stow: ""
    ## Of the URDF's speed limits. Only outrunning a closer needs them. (0.05 to 1)
    # arm.speed_share: 0.9
    ## A joint that lags by more than this has stalled. (0.01 to 1 rad)
    # arm.stall_error: 0.25
    ## More than this on the tool means that it has met the lever. (0.5 to 50 N)
    # arm.touch_force: 3.0
    ## The lever is pressed no harder than this. (1 to 200 N)
    # arm.press_force: 30.0
    ## The tool gives way from 70 % of this force, and the attempt ends if it stays beyond it. (5 to 500 N)
    # arm.force_limit: 80.0
    ## What tells the force. auto: torque if joint_states has efforts, and otherwise none. (auto or torque or current or wrench or none)
    # arm.feedback: "auto"
    ## For current: each joint's N m for one ampere, gear included, as in arm.stow. (text)
    # arm.torque_constants: ""
    ## Whether the driver takes the arm's own weight out. (auto or included or removed)
    # arm.gravity_in_efforts: "auto"
    ## For wrench: the force on the tool, in the frame of a link at the wrist. (text)
    # arm.wrench_topic: "wrench"
    ## For wrench: all that the sensor carries. (0 to 20 kg)
    # arm.tool_mass: 0.1
    ## Each servo's N m/rad or N/m, as in arm.stow. Empty: 15 times its effort limit, and at least 150. (text)
    # arm.joint_stiffness: ""
    ## Of tool, door and base together, were the joints rigid. (1000 to 1e+07 N/m)
    # arm.contact_stiffness: 100000.0
    ## By which the arm trails its commands, until that has been measured. (0 to 0.5 s)
    # arm.delay: 0.1

/**/monitor:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## The laser. Empty: none. (text)
    # scan_topic: "scan"
    ## More lasers. (a list of names)
    # extra_scan_topics: [""]
    ## The other nodes have the laser's mount, so tf needs none. (true or false)
    # laser_mount_given: false
    ## The frame of that laser. Empty: every laser. (text)
    # laser_mount_frame: ""
    ## The depth image. Its CameraInfo is watched in its place. Empty: none. (text)
    # depth_topic: "camera/depth/image_raw"
    ## That CameraInfo. Empty: camera_info beside the image. (text)
    # depth_info_topic: ""
    ## Has no effect: depth_filter checks the floor. (-2 to 2 m)
    # depth_floor_height: 0.0
    ## sensor_msgs/BatteryState. Empty: none. (text)
    # battery_topic: "battery_state"
    ## A slower sensor or odometry is reported. (0.1 to 1000 Hz)
    # min_rate: 4.0
    ## A stamp further from this node's clock is reported. (0.01 to 60 s)
    # max_clock_offset: 0.4
    ## Warn below this charge. Below half of it is an error. (0 to 1)
    # low_battery: 0.2
    ## The map's frame. (text)
    # global_frame_id: "map"
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"

/**/mission_executor:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## The site's missions. Empty: it only keeps the journal. (text)
    # missions_file: ""
    ## Empty: estimator_nodes/NAMESPACE/journal.sqlite in ROS's own folder, ~/.ros. (text)
    # journal_file: ""
    ## Older entries are dropped. (1 to 36500 days)
    # journal_days: 400
    ## The most that recordings of incidents take. 0: none. (0 to 1e+06 MB)
    # incident_megabytes: 500.0
    ## How long a full battery lasts, until that has been measured. (0.01 to 200 h)
    # battery_hours: 4.0
    ## The charge that must be left on reaching the dock. (0 to 0.9)
    # battery_reserve: 0.15
    ## It charges at least to this before it carries on. (0.1 to 1)
    # battery_charged: 0.8
    ## The map, which the journal notes for the synopsis and for replays. (text)
    # map_file: ""
    ## The graph, which names the other floors' maps. (text)
    # graph_file: ""
    ## The laser that is recorded. Empty: none. (text)
    # scan_topic: "scan"
    ## More lasers. (a list of names)
    # extra_scan_topics: [""]

/**/console:
  ros__parameters:
    use_sim_time: false  # the same for all nodes

    ## The address to listen on. Any but this machine's own needs token_file. (text)
    # host: "127.0.0.1"
    ## The port to listen on. (1 to 65535)
    # port: 8787
    ## Holds a token to drive and one to watch. It is made if it does not exist. (text)
    # token_file: ""
    ## Names under which browsers reach it, besides addresses and its own. (a list of names)
    # allowed_hosts: [""]
    ## As for the localizer. (text)
    # map_file: ""
    ## As for the localizer. (text)
    # doors_file: ""
    ## As for the mission executor. (text)
    # missions_file: ""
    ## As for the mission executor. (text)
    # journal_file: ""
    ## As for the navigator. (text)
    # graph_file: ""
    ## As for the navigator. (text)
    # keepout_file: ""
    ## As for the navigator. (text)
    # speed_mask_file: ""
    ## As for the navigator. (0.05 to 2 m)
    # robot_radius: 0.25
    ## As for the navigator. (text)
    # footprint: ""
    ## As for the navigator. (0.01 to 1 m)
    # clearance: 0.1
    ## As for the navigator. (0 to 100 m)
    # max_off_graph: 3.0
    ## Nav2's dock database. Empty: no dock. (text)
    # dock_database: ""
    ## The dock as the laser sees it, from left to right. x counts from the robot's front when it is docked. (text)
    # dock_outline: "[[0.3, 0.25], [0.05, 0.25], [0.05, 0.12], [0.13, 0], [0.05, -0.12], [0.05, -0.25], [0.3, -0.25]]"
    ## How far before the docked pose it looks for the dock. (0.4 to 1.2 m)
    # dock_staging_distance: 0.7
    ## How long it waits for BatteryState to say that it charges. 0: it does not ask. (0 to 600 s)
    # dock_charge_timeout: 5.0
    ## The map's frame. (text)
    # global_frame_id: "map"
    ## The odometry's frame. (text)
    # odom_frame_id: "odom"
    ## The robot's frame. If tf has no base_footprint, base_link serves. (text)
    # base_frame_id: "base_footprint"
