#include "engine/estimate/kernels/truncate.h"

const qest_truncator qest_truncator_portable = {NULL};
