# One array's calibrated pose in the site's frame. Sigmas are root-mean-square errors in 3-D.

string array
geometry_msgs/Pose pose
float64 position_sigma  # metres
float64 rotation_sigma  # radians
float64 residual        # radians; the median miss of the bearings that were used
float64 inlier_share    # from 0 to 1
uint32 samples          # marked spots, and tenths of a second of the walk
bool anchor             # its pose was given
