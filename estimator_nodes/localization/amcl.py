"""nav2_amcl's parameters that we accept and ignore, with the reason. Its others are in settings.py."""

_REASONS = {
    "the odometry's noise and bias are learned while driving": "alpha1 alpha2 alpha3 alpha4 alpha5",
    "there is one sensor model, which learns how widely readings scatter": (
        "laser_model_type laser_likelihood_max_dist sigma_hit z_hit z_rand z_max z_short lambda_short"
    ),
    "points are chosen by their spacing, not by beam": "max_beams",
    "readings that end short of the map are always discounted": (
        "do_beamskip beam_skip_distance beam_skip_threshold beam_skip_error_threshold"
    ),
    "refinement needs far fewer particles, and their number follows the uncertainty": (
        "min_particles max_particles pf_err pf_z resample_interval"
    ),
    "a search of the whole map starts by itself when the robot is lost": (
        "recovery_alpha_fast recovery_alpha_slow freespace_downsampling"
    ),
    "updates are cheap, so there is one every 2 cm": "update_min_d update_min_a",
    "the pose is planar": "initial_pose.z",
    "with `saved_pose_filepath`, the pose is saved once a second, and always used and checked": (
        "save_pose_rate initialize_at_saved_pose"
    ),
    "the bond never times out on our side": "/bond_disable_heartbeat_timeout",
    "they belong to Nav2's C++ base class": "allow_parameter_qos_overrides introspection_mode",
}
IGNORED = {name: reason for reason, names in _REASONS.items() for name in names.split()}
HONOURED = {
    "robot_model_type": "also the old `differential` and `omnidirectional`",
    "base_frame_id": "base_link serves if there is no base_footprint",
    "odom_frame_id": "",
    "global_frame_id": "",
    "scan_topic": "",
    "map_topic": "a volatile publisher works too",
    "first_map_only": "",
    "laser_max_range": "",
    "laser_min_range": "",
    "tf_broadcast": "",
    "transform_tolerance": "for the stamp of map → odom. A scan waits up to 10 s for its transform, whatever this is",
    "set_initial_pose": "at the first start, not at each activation, and taken to be good to 0.5 m",
    "initial_pose.x": "",
    "initial_pose.y": "",
    "initial_pose.yaw": "",
    "always_reset_initial_pose": "",
    "bond_heartbeat_period": "",
    "autostart_node": "",
    "random_seed": "the default is 0",
    "saved_pose_filepath": "in our own format",
}
