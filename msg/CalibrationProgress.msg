# What the calibrator has gathered.

uint8 IDLE=0
uint8 RECORDING=1
uint8 STOPPED=2  # the samples are kept, and can be solved
uint8 APPLIED=3  # the site file and TF hold the result

std_msgs/Header header
uint8 state
float64 recorded_s
ArrayCoverage[] arrays
uint32 known_positions  # from the pose topic
uint32 spots            # marked, with a position or a role
string advice           # what to do next
