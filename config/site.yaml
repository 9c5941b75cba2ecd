# An example site file. Lengths are metres. docs/files.md describes every key.

frame: map           # the frame of all poses
temperature_c: 20.0  # sets the speed of sound; 10 degrees off bends a 45 degree bearing by one

# What every tag plays. These are the defaults.
signal: {family: sc, carrier_hz: 18000, bandwidth_hz: 1500, period_s: 0.5}

# The ids to listen for. Any of them may be silent.
tags: [1, 2, 3]

# Positions need two arrays with a pose. An array's +z axis points out of its face.
arrays:
  a:
    geometry: ura  # 8 by 8; sparse ones are nested, open_box, billboard and more
    pitch_m: 0.008255
    position: [0.6, 0.5, 2.4]
    rpy_deg: [108, 0, 135]  # on a wall, tipped 18 degrees down, facing between +x and +y
    sigma_deg: 0.3  # how well that orientation is known; it widens the poses' covariance
  b:
    geometry: ura
    dead: [13]  # channels to leave out
    position: [7.4, 0.5, 2.4]
    orientation: [0.3096, -0.7474, -0.5430, 0.2249]  # or a quaternion: x, y, z, w
  # Any other layout, in channel order. With no pose, it waits for `massloc calibrate`.
  # c:
  #   mics: [[0.009, 0, 0], [-0.009, 0, 0], [0, 0.006, 0.006], [0, 0, -0.006]]

# Where tags ride on a robot, in its frame. Two side by side give its heading: docs/robot.md.
robots:
  rover:
    frame: base_link
    tags:
      1: [0.35, 0.0, 0.6]
      2: [-0.15, 0.0, 0.6]
