/* From the bank's moments to a row whose band can be trusted. */
#ifndef QEST_AUTO_BAND_H
#define QEST_AUTO_BAND_H

#include "engine/estimate/auto/auto.h"

/* The anchor of a reading that says nothing of its own row. */
qest_auto_anchor qest_band_no_anchor(void);

/* Learns from the standardised innovation of a reading that the bank took in. */
void qest_band_take_innovation(qest_auto *self, double innovation);

/* The anchor of the last reading, which the bank has taken in. `bounded` is false for a cell with no end. */
qest_auto_anchor qest_band_anchor(const qest_auto *self, const qest_auto_options *options, bool bounded);

/* Widens the covariances of a result that has come from the bank. */
void qest_band_widen(const qest_auto *self, qest_auto_result *result);

#endif
