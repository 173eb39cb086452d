/* libqestengine: the estimators, for use without a daemon. See docs/library.md.
 *
 * It is installed as <qest/engine.h>. What it includes is installed beside it, and is all that the shared
 * library exports. Programs have these headers' structs, constants and inline functions compiled in, so none
 * of them may change: docs/library.md, "How the libraries grow", says what to do instead. */
#ifndef QEST_ENGINE_H
#define QEST_ENGINE_H

#include <math.h> /* first, since C++ has its own */

#ifdef __cplusplus
extern "C" {
#endif

#include "engine/estimate/method.h"
#include "engine/estimate/model.h"
#include "engine/fit/fit.h"
#include "engine/stream/snapshot.h"
#include "engine/stream/stream.h"

#ifdef __cplusplus
}
#endif

#endif
