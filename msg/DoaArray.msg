# The windows that one block of an array's sound completed, oldest first.

std_msgs/Header header  # the last window's stamp, and the array's frame
DoaFrame[] frames
