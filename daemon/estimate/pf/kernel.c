#include "estimate/pf/kernel_lanes.h"
