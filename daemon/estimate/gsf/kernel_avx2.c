#ifdef __x86_64__
#include "estimate/kernels/target_avx2.h"

#include "estimate/gsf/kernel_lanes.h"

#include "estimate/kernels/target_end.h"
#endif
