#include "client/table/reader.h"

#define FIELD(name) offsetof(qest_reader_settings, name)

const qest_flag qest_reader_flags[] = {
    {"stream", 0, QEST_FLAG_TEXT, FIELD(stream), "NAME", "the stream of every row", 0, 0},
    {"stream-column", 0, QEST_FLAG_TEXT, FIELD(stream_column), "COLUMN", "the column of stream names", 0, 0},
    {"time", 0, QEST_FLAG_LIST, FIELD(time), "COLUMN", "the column of times; twice for date and time", 0, 0},
    {"value", 0, QEST_FLAG_LIST, FIELD(values), "COLUMN", "readings, by name or number; one per channel", 0,
     0},
    {"input", 0, QEST_FLAG_LIST, FIELD(inputs), "COLUMN", "a column of known inputs; may repeat", 0, 0},
    {"interval", 0, QEST_FLAG_NUMBER, FIELD(interval), "SECONDS", "time between rows that have no times",
     1e-9, 1e9},
    {"zone", 0, QEST_FLAG_TEXT, FIELD(zone), "ZONE", "such as +01:00 or Europe/Oslo (default UTC)", 0, 0},
    {"time-unit", 0, QEST_FLAG_CHOICE, FIELD(time_unit), "auto|s|ms|us|ns|min|h|d|excel",
     "the unit of times that are plain numbers", 0, 0},
    {"date-order", 0, QEST_FLAG_CHOICE, FIELD(date_order), "auto|dmy|mdy|ymd", "how to read 03/04/26", 0, 0},
    {"decimal", 0, QEST_FLAG_CHOICE, FIELD(decimal), "auto|point|comma", "the decimal mark", 0, 0},
    {"delimiter", 0, QEST_FLAG_TEXT, FIELD(delimiter), "CHARACTER", "between cells; or tab, space or none", 0,
     0},
    {"encoding", 0, QEST_FLAG_TEXT, FIELD(encoding), "NAME", "the file's encoding, such as CP1251", 0, 0},
    {"header", 0, QEST_FLAG_SWITCH, FIELD(header), NULL, "the first row names the columns", 0, 0},
    {"no-header", 0, QEST_FLAG_SWITCH, FIELD(no_header), NULL, "no row names the columns", 0, 0},
    {0},
};
