# The hops that one block of an array's sound completed, oldest first.

std_msgs/Header header  # the last hop's stamp, and the array's frame
BearingFrame[] frames
