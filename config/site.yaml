# An example site file: two miniDSP UMA-16 boards on this host's USB. `massloc init` writes one for
# the boards that are attached. Lengths are metres. docs/reference/files.md describes every key.
version: 3

frame: map           # the frame of all poses
temperature_c: 20.0  # sets the speed of sound; 10 degrees off bends a 45 degree bearing by one

# What every tag plays. These are the defaults.
signal: {family: sc, carrier_hz: 18000, bandwidth_hz: 1500, period_s: 0.5}

# The ids to listen for. Any of them may be silent.
tags: [86, 109, 172]

# Optional: with its echoes one array is enough, and hidden tags are found. See docs/guides/room.md.
room: {size: [8, 7, 3]}

# An array's +z axis points out of its face. With no pose, it waits for `massloc calibrate`.
arrays:
  a:
    board: uma16
    source: {type: sound_card, device: "hw:1,0"}  # `arecord -l` lists them
    position: [0.6, 0.5, 2.4]
    rpy_deg: [108, 0, 135]  # on a wall, tipped 18 degrees down, facing between +x and +y
    sigma_deg: 0.3  # how well that orientation is known; it widens the poses' covariance
  b:
    board: uma16
    source: {type: sound_card, device: "hw:2,0"}
    dead: [13]  # channels to leave out
    position: [7.4, 0.5, 2.4]
    orientation: [0.3096, -0.7474, -0.5430, 0.2249]  # or a quaternion: x, y, z, w
    sigma_deg: 0.3
  # The paper's 8 by 8 grid, or any other layout in channel order:
  # c: {geometry: ura, source: {type: rtp, port: 5004, encoding: L24, rate_hz: 48000, channels: 64}}
  # d: {mics: my_array.xml, source: d.wav}

# Where tags ride on a robot, in its frame. Two side by side give its heading. In place of the
# numbers, name each loudspeaker's frame in the URDF: docs/guides/robot.md.
robots:
  rover:
    frame: base_link
    tags:
      86: [0.35, 0.0, 0.6]
      109: [-0.15, 0.0, 0.6]
