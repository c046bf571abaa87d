/* Names, interfaces, and what TCP and UDP share. */
#include "network.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <netpacket/packet.h>

#include "loop.h"

void set_option(int fd, int level, int name, int value) { setsockopt(fd, level, name, &value, sizeof value); }

void throw_port_error(int fd, const char *protocol, int port) {
  int error = errno;
  if (fd >= 0) close(fd);
  if (error == EADDRINUSE) mxUnknownError("%s port %d is in use", protocol, port);
  mxUnknownError("cannot open %s port %d: %s", protocol, port, strerror(error));
}

void add_port_to_result(int fd) {
  struct sockaddr_in bound = {0};
  getsockname(fd, (struct sockaddr *)&bound, &(socklen_t){sizeof bound});
  mxPushInteger(ntohs(bound.sin_port));
  mxPushSlot(mxResult);
  mxSetID(fxID(the, "port"));
  mxPop();
}

struct sockaddr_in endpoint(struct in_addr address, int port) {
  return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = address};
}

typedef struct {
  Job job;
  int error;
  struct in_addr address;
  char host[];
} Lookup;

static void look_up(Job *job) {
  Lookup *lookup = (Lookup *)job;
  struct addrinfo *found, wanted = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  lookup->error = getaddrinfo(lookup->host, NULL, &wanted, &found);
  if (lookup->error) return;
  lookup->address = ((struct sockaddr_in *)found->ai_addr)->sin_addr;
  freeaddrinfo(found);
}

static int push_lookup(Job *job) {
  Lookup *lookup = (Lookup *)job;
  mxPushBoolean(lookup->error == 0);
  mxPushStringC(lookup->error ? (char *)gai_strerror(lookup->error) : inet_ntoa(lookup->address));
  return 2;
}

static void js_resolve(txMachine *the) {
  const char *host = string_argument(0);
  txSlot *callback = object_argument(1);
  Lookup *lookup = job_new(sizeof(Lookup) + strlen(host) + 1);
  lookup->job = (Job){.work = look_up, .done = push_lookup};
  strcpy(lookup->host, host);
  job_start(&lookup->job, callback);
}

static bool is_family(const struct ifaddrs *entry, int family) {
  return entry->ifa_addr && entry->ifa_addr->sa_family == family;
}

static struct in_addr address_of(const struct ifaddrs *entry) {
  return ((struct sockaddr_in *)entry->ifa_addr)->sin_addr;
}

/* Returns "ADDRESS MAC" of the interface that has the given address; for 0.0.0.0, of the first that is on a LAN. */
static void js_describe_interface(txMachine *the) {
  struct in_addr wanted = address_argument(0);
  struct ifaddrs *all, *found, *link;
  if (getifaddrs(&all) < 0) return;
  for (found = all; found; found = found->ifa_next) {
    if (!is_family(found, AF_INET) || !(found->ifa_flags & IFF_RUNNING)) continue;
    if (wanted.s_addr ? address_of(found).s_addr == wanted.s_addr : !(found->ifa_flags & IFF_LOOPBACK)) break;
  }
  char text[40] = "";
  int length = found ? sprintf(text, "%s", inet_ntoa(address_of(found))) : 0;
  for (link = all; found && !(found->ifa_flags & IFF_LOOPBACK) && link; link = link->ifa_next) {
    if (!is_family(link, AF_PACKET) || strcmp(link->ifa_name, found->ifa_name) != 0) continue;
    struct sockaddr_ll *hardware = (struct sockaddr_ll *)link->ifa_addr;
    for (int at = 0; hardware->sll_halen == 6 && at < 6; at++)
      length += sprintf(text + length, "%c%02x", at ? ':' : ' ', hardware->sll_addr[at]);
    break;
  }
  freeifaddrs(all);
  if (length) fxString(the, mxResult, text);
}

void install_network(void) {
  add_methods((Method[]){{"resolve", js_resolve}, {"describeInterface", js_describe_interface}, {0}});
}
