/* Reads one entry of `models`, and its parts. Internal to the configuration loader. */
#ifndef QEST_CONFIG_MODELS_H
#define QEST_CONFIG_MODELS_H

#include "config/loader/section.h"
#include "engine/estimate/model.h"

/* A prepared model, for the caller to free, or NULL. */
qest_model *qest_read_model(qest_tree *tree, const qest_node *key, const qest_node *node);

/* A new model with the sizes and matrices that a model's mapping gives, or NULL. The keys that its kind needs
 * must be there. */
qest_model *qest_read_matrices(qest_tree *tree, const qest_node *node, qest_model_kind kind);

/* Each takes its key's value and a qest_model, as qest_setting's `read`. */
bool qest_read_quantizers(qest_tree *tree, const qest_node *node, void *field);
bool qest_read_estimator(qest_tree *tree, const qest_node *node, void *field);

#endif
