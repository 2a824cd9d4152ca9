Plan = object
REACH = 0
