/* The subcommands of qest. Each takes its own name as argv[0], and returns the exit status. */
#ifndef QEST_COMMANDS_H
#define QEST_COMMANDS_H

int qest_cmd_send(int argc, char **argv);
int qest_cmd_watch(int argc, char **argv);
int qest_cmd_get(int argc, char **argv);
int qest_cmd_history(int argc, char **argv);
int qest_cmd_backup(int argc, char **argv);
int qest_cmd_streams(int argc, char **argv);
int qest_cmd_status(int argc, char **argv);
int qest_cmd_flush(int argc, char **argv);
int qest_cmd_reset(int argc, char **argv);
int qest_cmd_delete(int argc, char **argv);
int qest_cmd_run(int argc, char **argv);
int qest_cmd_fit(int argc, char **argv);
int qest_cmd_simulate(int argc, char **argv);
int qest_cmd_compare(int argc, char **argv);
int qest_cmd_plot(int argc, char **argv);
int qest_cmd_load(int argc, char **argv);

#endif
