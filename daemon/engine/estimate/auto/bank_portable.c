#include "engine/estimate/auto/bank_lanes.h"
