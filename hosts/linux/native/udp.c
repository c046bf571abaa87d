/* Datagrams land in one buffer outside the heap, and recent peers' addresses are kept, so receiving allocates nothing. */
#include "loop.h"
#include "network.h"

#define PEERS_KEPT 8

typedef struct {
  Handle handle;
  struct in_addr local;
  struct in_addr group; /* Zero if it joined none. */
} UdpSocket;

typedef struct {
  UdpSocket *socket;
  struct sockaddr_in peer;
  int length;
} Datagram;

static uint8_t buffer[65536];
static txSlot buffer_view;
static txID on_datagram_id;

static void push_address(struct in_addr address) {
  static struct {
    in_addr_t address;
    txSlot text;
  } peers[PEERS_KEPT];
  static int oldest;
  for (int index = 0; index < PEERS_KEPT; index++) {
    if (peers[index].address != address.s_addr || peers[index].text.kind == XS_UNDEFINED_KIND) continue;
    mxPushSlot(&peers[index].text);
    return;
  }
  mxPushStringC(inet_ntoa(address));
  peers[oldest].address = address.s_addr;
  keep(&peers[oldest].text, the->stack);
  oldest = (oldest + 1) % PEERS_KEPT;
}

static void deliver(void *context) {
  Datagram *datagram = context;
  mxPushSlot(&datagram->socket->handle.listener);
  mxDub();
  mxGetID(on_datagram_id);
  mxCall();
  mxPushSlot(&buffer_view);
  mxPushInteger(datagram->length);
  push_address(datagram->peer.sin_addr);
  mxPushInteger(ntohs(datagram->peer.sin_port));
  mxRunCount(4);
}

/* A group's socket is bound to every address, so what was sent to neither the group nor our own is dropped here. */
static bool is_for(const UdpSocket *udp, struct msghdr *message) {
  if (!udp->group.s_addr || !udp->local.s_addr) return true;
  struct cmsghdr *header = CMSG_FIRSTHDR(message);
  if (!header || header->cmsg_type != IP_PKTINFO) return false;
  in_addr_t target = ((struct in_pktinfo *)CMSG_DATA(header))->ipi_addr.s_addr;
  return target == udp->group.s_addr || target == udp->local.s_addr;
}

static void on_ready(Handle *handle, short ready) {
  Datagram datagram = {.socket = (UdpSocket *)handle};
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in_pktinfo))];
  struct msghdr message = {.msg_name = &datagram.peer,
                           .msg_namelen = sizeof datagram.peer,
                           .msg_iov = &(struct iovec){buffer, sizeof buffer},
                           .msg_iovlen = 1,
                           .msg_control = control,
                           .msg_controllen = sizeof control};
  datagram.length = recvmsg(handle->fd, &message, 0);
  if (datagram.length >= 0 && is_for(datagram.socket, &message)) engine_turn(deliver, &datagram);
}

static txSlot prototype;
static const HandleType UDP = {.on_ready = on_ready, .prototype = &prototype};

static bool join(int fd, struct in_addr group, struct in_addr local) {
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  set_option(fd, IPPROTO_IP, IP_MULTICAST_ALL, 0);
  set_option(fd, IPPROTO_IP, IP_MULTICAST_TTL, 255);
  struct ip_mreq membership = {.imr_multiaddr = group, .imr_interface = local};
  return setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership) == 0;
}

static void js_open_udp(txMachine *the) {
  struct in_addr local = address_argument(0), any = {INADDR_ANY};
  int port = integer_argument(1, 0, 65535);
  txSlot *events = object_argument(2);
  struct in_addr group = argument(3)->kind == XS_UNDEFINED_KIND ? any : address_argument(3);
  struct sockaddr_in bound = endpoint(group.s_addr ? any : local, port);
  int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0 || (group.s_addr && !join(fd, group, local)) || bind(fd, (struct sockaddr *)&bound, sizeof bound) < 0)
    throw_port_error(fd, "UDP", port);
  set_option(fd, SOL_SOCKET, SO_BROADCAST, 1);
  setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &local, sizeof local);
  UdpSocket *udp = handle_new(&UDP, sizeof(UdpSocket), fd, POLLIN);
  udp->local = local;
  udp->group = group;
  handle_return(&udp->handle, events);
  add_port_to_result(fd);
}

static void js_send(txMachine *the) {
  Handle *handle = handle_of_this(&UDP);
  Span bytes = span_argument(0, false);
  struct sockaddr_in peer = endpoint((struct in_addr){0}, integer_argument(4, 0, 65535));
  if (inet_pton(AF_INET, string_argument(3), &peer.sin_addr) != 1 || !handle) return;
  sendto(handle->fd, bytes.data, bytes.length, 0, (struct sockaddr *)&peer, sizeof peer);
}

static void js_close(txMachine *the) { handle_close(handle_of_this(&UDP)); }

void install_udp(void) {
  on_datagram_id = fxID(the, "onDatagram");
  push_outside_bytes(buffer, sizeof buffer);
  keep(&buffer_view, the->stack);
  mxPop();
  handle_define(&UDP, (Method[]){{"send", js_send}, {"close", js_close}, {0}});
  add_methods((Method[]){{"openUdp", js_open_udp}, {0}});
}
