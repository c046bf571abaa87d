// UDP sockets, each with a short queue: in a flood, the excess is dropped.
#include "ferry-socket.h"

#include "lwip/igmp.h"

static void onDatagram(void *argument, struct udp_pcb *, struct pbuf *bytes, const ip_addr_t *address, u16_t port) {
  Socket *socket = argument;
  if (socket->queued == DATAGRAMS_MAX || !ferry_has_spare_memory()) {
    pbuf_free(bytes);
    return;
  }
  socket->queue[socket->queued++] = (Datagram){bytes, *address, port};
  ferry_socket_raise(socket, STATE_READABLE);
}

void ferry_udp_release(Socket *socket) {
  if (!ip4_addr_isany_val(socket->group)) igmp_leavegroup(IP4_ADDR_ANY4, &socket->group);
  if (socket->udp) udp_remove(socket->udp);
  while (socket->queued) pbuf_free(socket->queue[--socket->queued].bytes);
  free(socket->queue);
  socket->kind = FREE;
}

static err_t bindSocket(Socket *socket, uint16_t port, bool isShared) {
  socket->queue = calloc(DATAGRAMS_MAX, sizeof(Datagram));
  socket->udp = udp_new();
  if (!socket->queue || !socket->udp) return ERR_MEM;
  ip_set_option(socket->udp, isShared ? SOF_BROADCAST | SOF_REUSEADDR : SOF_BROADCAST);
  // RFC 6762, section 11: mDNS is sent with a time to live of 255.
  if (isShared) udp_set_multicast_ttl(socket->udp, 255);
  udp_recv(socket->udp, onDatagram, socket);
  err_t error = udp_bind(socket->udp, IP_ADDR_ANY, port);
  socket->ownPort = socket->udp->local_port;
  return error;
}

void ferry_udp_open(xsMachine *the) {
  uint16_t port = ferry_index(the, 0, UINT16_MAX + 1);
  bool isShared = xsmcToBoolean(xsArg(1));
  LOCK_TCPIP_CORE();
  Socket *socket = ferry_socket_new(DATAGRAMS);
  err_t error = socket ? bindSocket(socket, port, isShared) : ERR_MEM;
  if (socket && error != ERR_OK) ferry_udp_release(socket);
  UNLOCK_TCPIP_CORE();
  ferry_socket_return(the, socket, error);
}

void ferry_udp_join(xsMachine *the) {
  Socket *socket = ferry_socket_at(the, DATAGRAMS);
  ip_addr_t group = ferry_address_at(the, 1);
  LOCK_TCPIP_CORE();
  if (ip4_addr_isany_val(socket->group) && igmp_joingroup(IP4_ADDR_ANY4, ip_2_ip4(&group)) == ERR_OK)
    socket->group = *ip_2_ip4(&group);
  UNLOCK_TCPIP_CORE();
}

void ferry_udp_read(xsMachine *the) {
  Socket *socket = ferry_socket_at(the, DATAGRAMS);
  size_t max;
  uint8_t *bytes = ferry_bytes(the, 1, true, &max);
  int length = -1;
  LOCK_TCPIP_CORE();
  if (socket->queued) {
    Datagram first = socket->queue[0];
    memmove(socket->queue, socket->queue + 1, --socket->queued * sizeof(Datagram));
    socket->peerAddress = first.address;
    socket->peerPort = first.port;
    if (first.bytes->tot_len <= max) length = pbuf_copy_partial(first.bytes, bytes, first.bytes->tot_len, 0);
    pbuf_free(first.bytes);
  }
  if (socket->queued) ferry_socket_raise(socket, STATE_READABLE);
  UNLOCK_TCPIP_CORE();
  xsmcSetInteger(xsResult, length);
}

void ferry_udp_send(xsMachine *the) {
  Socket *socket = ferry_socket_at(the, DATAGRAMS);
  ip_addr_t address = ferry_address_at(the, 4);
  uint16_t port = xsmcToInteger(xsArg(5));
  size_t length;
  const uint8_t *bytes = ferry_span(the, 1, false, &length);
  LOCK_TCPIP_CORE();
  struct pbuf *datagram = length <= UINT16_MAX ? pbuf_alloc(PBUF_TRANSPORT, length, PBUF_RAM) : NULL;
  if (datagram) {
    memcpy(datagram->payload, bytes, length);
    udp_sendto(socket->udp, datagram, &address, port);
    pbuf_free(datagram);
  }
  UNLOCK_TCPIP_CORE();
}
