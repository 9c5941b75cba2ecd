# The fixes that one message of bearings completed, each tag's oldest first. Never empty.

std_msgs/Header header  # when the newest sample behind them arrived, and the site's frame
Fix[] fixes
