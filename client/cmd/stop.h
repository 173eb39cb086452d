/* Turns the first SIGINT or SIGTERM into a request to stop. The same signal again ends the process. */
#ifndef QEST_STOP_H
#define QEST_STOP_H

#include <stdbool.h>

/* A descriptor that a request makes readable, or -1 if none can be had. */
int qest_stop_descriptor(void);

/* Starts catching the signals. Without a descriptor to wake a wait, they keep their usual effect. */
void qest_stop_catch(void);

bool qest_stop_requested(void);

/* Empties the descriptor, so that winding down may wait again. */
void qest_stop_acknowledge(void);

#endif
