# An example parameter file, with the defaults. Copy it, keep what you change, and give it as
# params_file:=FILE or --params-file FILE. It overrides the launch arguments, so what one of those
# sets is commented out here. docs/reference/ros.md lists every parameter.
#
# A node's name ends in its array's or its robot's: these are config/site.yaml's. Write a real
# number with its point. Those marked "dynamic" also change while running, as in
#     ros2 param set /massloc/visualizer trail_s 20.0

/**:  # every node that has the parameter
  ros__parameters:
    max_delay_s: 0.5    # how long live input may wait before it is dropped
    now_rate_hz: 100.0  # dynamic: messages a second on pose_now

/massloc/triangulator:
  ros__parameters:
    # rate_hz: 100.0    # dynamic: poses a second a tag
    tf_timeout_s: 0.3   # dynamic: how long a bearing waits for a moving array's pose

/massloc/robot_locator_rover:  # under beacons, beacon_locator_rover, which lacks the last two
  ros__parameters:
    # tf_broadcast: true      # dynamic: send map to odom for Nav2; see docs/guides/nav2.md
    odom_frame: odom
    transform_tolerance: 0.3  # dynamic: the seconds by which that transform is post-dated
    rate_hz: 30.0             # dynamic: poses a second, at most
    tilt_sigma_deg: 1.0       # dynamic: raise it on uneven ground
    heading_sigma_deg: 5.0    # dynamic: the error of the heading in TF, used with one tag

/massloc/tag_controller:
  ros__parameters:
    autostart: false  # start the site's tags on start-up
    poll_s: 5.0       # dynamic: how often to ask the tags' link for their states

/massloc/visualizer:
  ros__parameters:
    rate_hz: 10.0  # dynamic: redrawings a second
    trail_s: 5.0   # dynamic: the length of the tags' trails
