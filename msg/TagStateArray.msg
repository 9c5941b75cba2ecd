# Every tag that the controller knows. Sent on each change, and latched.

std_msgs/Header header
TagState[] tags
