/* A section is a mapping whose keys a table describes. The table drives defaults, reading, checking and
 * freeing. Internal to the configuration loader.
 *
 * A new section is a struct in qest_config, a file with its table (limits.c is the pattern), a declaration
 * below, and a line in the table of config.c. */
#ifndef QEST_CONFIG_SECTION_H
#define QEST_CONFIG_SECTION_H

#include "config/loader/value.h"

/* Each type's comment is the type of the field it sets. */
typedef enum {
    QEST_SETTING_CUSTOM,   /* whatever `read` makes of it; without `read`, the section's reader sees to it */
    QEST_SETTING_COUNT,    /* size_t, from min to max */
    QEST_SETTING_SIZE,     /* size_t bytes, from min to max */
    QEST_SETTING_DURATION, /* double seconds, from min to max */
    QEST_SETTING_NUMBER,   /* double, any finite one */
    QEST_SETTING_POSITIVE, /* double, above zero */
    QEST_SETTING_FLAG,     /* bool */
    QEST_SETTING_TEXT,     /* char *, owned */
    QEST_SETTING_ADDRESS,  /* char *, owned: HOST:PORT */
    QEST_SETTING_SECTION,  /* a struct that `section` describes */
} qest_setting_type;

typedef struct qest_setting qest_setting;
struct qest_setting {
    const char *name; /* NULL ends a table */
    qest_setting_type type;
    bool required;        /* if the section is there at all */
    size_t offset;        /* of the field in the section's struct */
    const char *fallback; /* the default, as a user would write it; NULL leaves the field as it is */
    double min, max;      /* inclusive */
    const qest_setting *section;
    bool (*read)(qest_tree *tree, const qest_node *node, void *field); /* CUSTOM, if the key is there */
    void (*release)(void *field);                                      /* CUSTOM; may be NULL */
};

/* Checks that a node is a mapping with all of the table's required keys, and no others than it lists. */
bool qest_section_check(qest_tree *tree, const qest_node *node, const char *name, const qest_setting *table);

/* Checks the node, then sets the fields in the table's order. A NULL node gives the defaults. */
bool qest_section_read(qest_tree *tree, const qest_node *node, const char *name, const qest_setting *table,
                       void *fields);

/* Frees what the fields own. They may be partly read, if they were zero to begin with. */
void qest_section_release(const qest_setting *table, void *fields);

/* For a char *. A relative path starts at the configuration's own directory, wherever the daemon started. */
bool qest_read_path(qest_tree *tree, const qest_node *node, void *field);
void qest_release_path(void *field);

/* For a qest_patterns. */
bool qest_read_patterns(qest_tree *tree, const qest_node *node, void *field);
void qest_release_patterns(void *field);

extern const qest_setting qest_limits_section[];
extern const qest_setting qest_retention_section[];

/* access.c */
bool qest_read_tls(qest_tree *tree, const qest_node *node, void *field);
bool qest_read_tokens(qest_tree *tree, const qest_node *node, void *field);
bool qest_read_certificates(qest_tree *tree, const qest_node *node, void *field);
bool qest_read_anonymous(qest_tree *tree, const qest_node *node, void *field);
void qest_release_tls(void *field);
void qest_release_holders(void *field);

/* cluster.c */
bool qest_read_cluster(qest_tree *tree, const qest_node *node, void *field);
void qest_release_cluster(void *field);

/* mqtt.c */
bool qest_read_mqtt(qest_tree *tree, const qest_node *node, void *field);
void qest_release_mqtt(void *field);

#endif
