#ifndef FERRY_NETWORK_H
#define FERRY_NETWORK_H

#include <netinet/in.h>

void set_option(int fd, int level, int name, int value);
/* Closes `fd` and throws an error that names the port and errno. */
void throw_port_error(int fd, const char *protocol, int port) __attribute__((noreturn));
/* Gives the result of the running native function the `port` that `fd` is bound to. */
void add_port_to_result(int fd);
struct sockaddr_in endpoint(struct in_addr address, int port);

#endif
