/* libqestengine: the estimators, for use without a daemon. See docs/library.md.
 *
 * It is installed as <qest/engine.h>. What it includes is installed beside it, and is all that the shared
 * library exports. */
#ifndef QEST_ENGINE_H
#define QEST_ENGINE_H

#include <math.h> /* first, since C++ has its own */

#ifdef __cplusplus
extern "C" {
#endif

#include "estimate/fit/fit.h"
#include "estimate/method.h"
#include "estimate/model.h"
#include "stream/snapshot.h"
#include "stream/stream.h"

#ifdef __cplusplus
}
#endif

#endif
