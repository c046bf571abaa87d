// The table of sockets, over lwIP's raw API. The SDK's sockets have no keep-alive, cannot answer after a FIN, cannot
// be opened without a link and queue datagrams without limit.
//
// lwIP's task changes a socket only while it holds the core lock, so ours takes that lock to touch one. Nothing that
// can throw or allocate on the XS heap may run under it.
#pragma once

#include "ferry.h"

#include "lwip/tcp.h"
#include "lwip/tcpip.h"
#include "lwip/udp.h"

#if !LWIP_TCPIP_CORE_LOCKING
#error "sdkconfig needs CONFIG_LWIP_TCPIP_CORE_LOCKING=y"
#endif

#define SOCKETS_MAX (SOURCE_COUNT - SOURCE_SOCKET)
#define DATAGRAMS_MAX 4

typedef enum { FREE, LISTENER, CONNECTION, DATAGRAMS, LOOKUP } SocketKind;

typedef struct {
  struct pbuf *bytes;
  ip_addr_t address;
  uint16_t port;
} Datagram;

typedef struct Socket {
  SocketKind kind;
  uint8_t state;
  err_t error;
  // A connection's peer, the sender of the datagram that was read last, or what a lookup found.
  ip_addr_t peerAddress;
  uint16_t peerPort;
  uint16_t ownPort;
  union {
    struct {
      struct tcp_pcb *tcp;      // NULL once lwIP has freed it
      struct pbuf *received;
      struct Socket *listener;  // Set until JavaScript has taken the connection
      bool hasEnded;
    };
    struct {
      struct udp_pcb *udp;
      Datagram *queue;
      uint8_t queued;
      ip4_addr_t group;
    };
  };
} Socket;

extern Socket ferry_sockets[SOCKETS_MAX];

// Under the lock. NULL if the table is full.
Socket *ferry_socket_new(SocketKind kind);

// The socket that the first argument names. Throws unless it is of this kind.
Socket *ferry_socket_at(xsMachine *the, SocketKind kind);

// Returns the socket's number to JavaScript, or throws if there is an error.
void ferry_socket_return(xsMachine *the, Socket *socket, err_t error);

ip_addr_t ferry_address_at(xsMachine *the, int argument);

// False once buffers for the network would eat the memory that the rest of the system needs.
bool ferry_has_spare_memory(void);

void ferry_tcp_release(Socket *socket);
void ferry_udp_release(Socket *socket);

static inline int ferry_socket_source(const Socket *socket) {
  return SOURCE_SOCKET + (socket - ferry_sockets);
}

static inline void ferry_socket_raise(Socket *socket, uint8_t state) {
  socket->state |= state;
  ferry_signal(ferry_socket_source(socket));
}
