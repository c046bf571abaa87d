#include <errno.h>
#include <netinet/tcp.h>

#include "network.h"
#include "streams.h"

#define BACKLOG 128
#define ACCEPT_PAUSE_MS 100
#define LINGER_MS 5000
#define LINGERING_MAX 128
#define SEND_BUFFER_BYTES 65536

static void tune(int fd) {
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  /* Left alone, the kernel would hold megabytes of stale answers for a client that has stopped reading. */
  set_option(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES);
  /* A peer that has vanished is given up after a minute, whether or not data waits for it. */
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 3);
  set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, 60000);
}

static int lingering_count;

static void stop_lingering(Handle *handle) {
  lingering_count--;
  handle_close(handle);
}

static void discard_input(Handle *handle, short ready) {
  char ignored[16384];
  ssize_t count = read(handle->fd, ignored, sizeof ignored);
  if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) stop_lingering(handle);
}

/* Closing a socket with unread input resets it, and the peer would lose our last answer. So wait for its end. */
void tcp_close_gently(int fd) {
  static const HandleType LINGERING = {.on_ready = discard_input, .on_deadline = stop_lingering};
  if (lingering_count == LINGERING_MAX || shutdown(fd, SHUT_WR) < 0) {
    close(fd);
    return;
  }
  lingering_count++;
  Handle *handle = handle_new(&LINGERING, sizeof(Handle), fd, POLLIN);
  handle->deadline_ms = now_ms() + LINGER_MS;
}

/* The connection that is on offer during a listener's callback. */
static int offered_fd = -1;
static struct sockaddr_in offered_peer;

static void offer(void *context) {
  Handle *listener = context;
  mxPushUndefined();
  mxPushSlot(&listener->listener);
  mxCall();
  mxPushStringC(inet_ntoa(offered_peer.sin_addr));
  mxPushInteger(ntohs(offered_peer.sin_port));
  mxRunCount(2);
}

static void on_connection(Handle *listener, short ready) {
  socklen_t size = sizeof offered_peer;
  offered_fd = accept4(listener->fd, (struct sockaddr *)&offered_peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
  if (offered_fd >= 0) {
    engine_turn(offer, listener);
    if (offered_fd >= 0) close(offered_fd);
    offered_fd = -1;
  } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
    /* The connection still waits, so polling for it would spin. */
    listener->wanted = 0;
    listener->deadline_ms = now_ms() + ACCEPT_PAUSE_MS;
  }
}

static void resume_accepting(Handle *listener) { listener->wanted = POLLIN; }

static txSlot prototype;
static const HandleType LISTENER = {.on_ready = on_connection, .on_deadline = resume_accepting, .prototype = &prototype};

static void js_listen_tcp(txMachine *the) {
  int port = integer_argument(1, 0, 65535);
  struct sockaddr_in local = endpoint(address_argument(0), port);
  txSlot *callback = object_argument(2);
  int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) throw_port_error(fd, "TCP", port);
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  if (bind(fd, (struct sockaddr *)&local, sizeof local) < 0 || listen(fd, BACKLOG) < 0)
    throw_port_error(fd, "TCP", port);
  handle_return(handle_new(&LISTENER, sizeof(Handle), fd, POLLIN), callback);
  add_port_to_result(fd);
}

static void js_close_listener(txMachine *the) { handle_close(handle_of_this(&LISTENER)); }

static void js_accept(txMachine *the) {
  if (offered_fd < 0) mxUnknownError("no connection is on offer");
  Stream *stream = stream_return(object_argument(0), true);
  tune(offered_fd);
  stream->handle.fd = offered_fd;
  stream->handle.wanted = POLLIN;
  stream->is_open = true;
  offered_fd = -1;
}

static void js_create_socket(txMachine *the) { stream_return(object_argument(0), true); }

void js_connect(txMachine *the) {
  Stream *stream = handle_of_this(&STREAM);
  struct sockaddr_in peer = endpoint(address_argument(0), integer_argument(1, 0, 65535));
  if (!stream || stream->handle.fd >= 0 || stream->failure[0]) return;
  int fd = stream->handle.fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd >= 0) tune(fd);
  if (fd < 0 || (connect(fd, (struct sockaddr *)&peer, sizeof peer) < 0 && errno != EINPROGRESS))
    stream_fail(stream, "%s", strerror(errno));
}

void install_tcp(void) {
  handle_define(&LISTENER, (Method[]){{"close", js_close_listener}, {0}});
  add_methods((Method[]){{"listenTcp", js_listen_tcp}, {"accept", js_accept}, {"createSocket", js_create_socket}, {0}});
}
