/* Nothing is buffered here: the kernel's buffers are the only ones, so a reader that stops pushes back. */
#include "streams.h"

#include <errno.h>
#include <sys/ioctl.h>

static txID on_readable_id, on_writable_id, on_closed_id;

static void push_call(Stream *stream, txID method) {
  mxPushSlot(&stream->handle.listener);
  mxDub();
  mxGetID(method);
  mxCall();
}

static void call_on_readable(void *stream) {
  push_call(stream, on_readable_id);
  mxRunCount(0);
}

static void call_on_writable(void *stream) {
  push_call(stream, on_writable_id);
  mxRunCount(0);
}

static void call_on_closed(void *context) {
  Stream *stream = context;
  mxPushSlot(&stream->handle.listener);
  handle_close(&stream->handle);
  mxDub();
  mxGetID(on_closed_id);
  mxCall();
  mxPushStringC(stream->failure);
  mxRunCount(1);
}

static void on_deadline(Handle *handle) { engine_turn(call_on_closed, handle); }

void stream_fail(Stream *stream, const char *format, ...) {
  va_list values;
  va_start(values, format);
  int length = vsnprintf(stream->failure, sizeof stream->failure, format, values);
  va_end(values);
  /* XS trusts its strings to be whole UTF-8. */
  if (length >= (int)sizeof stream->failure)
    for (int at = sizeof stream->failure - 2; at > 0 && (stream->failure[at] & 0x80); at--) stream->failure[at] = 0;
  if (stream->handle.fd >= 0) close(stream->handle.fd);
  stream->handle.fd = -1;
  stream->handle.deadline_ms = now_ms();
}

static void fail_with(Stream *stream, int error) {
  if (stream->is_socket) stream_fail(stream, "%s", strerror(error ? error : ECONNRESET));
  else stream_fail(stream, "the serial port was lost");
}

static bool has_unread_bytes(int fd) {
  int count;
  return ioctl(fd, FIONREAD, &count) == 0 && count > 0;
}

static void on_ready(Handle *handle, short ready) {
  Stream *stream = (Stream *)handle;
  bool is_broken = ready & (POLLERR | POLLHUP | POLLNVAL);
  /* What a peer sent before it reset the connection is still offered. */
  if (is_broken && !((handle->wanted & POLLIN) && has_unread_bytes(handle->fd))) {
    int error = 0;
    if (stream->is_socket) getsockopt(handle->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    fail_with(stream, error);
    return;
  }
  if (!is_broken && (ready & handle->wanted & POLLOUT)) {
    handle->wanted &= ~POLLOUT;
    if (!stream->is_open) handle->wanted |= POLLIN;
    stream->is_open = true;
    engine_turn(call_on_writable, stream);
  }
  if (handle->fd >= 0 && (is_broken || (ready & handle->wanted & POLLIN))) {
    handle->wanted &= ~POLLIN;
    engine_turn(call_on_readable, stream);
  }
}

static txSlot prototype;
const HandleType STREAM = {.on_ready = on_ready, .on_deadline = on_deadline, .prototype = &prototype};

Stream *stream_return(txSlot *events, bool is_socket) {
  Stream *stream = handle_new(&STREAM, sizeof(Stream), -1, POLLOUT);
  stream->is_socket = is_socket;
  handle_return(&stream->handle, events);
  return stream;
}

static bool is_usable(Stream *stream) { return stream && stream->is_open && stream->handle.fd >= 0; }

static void js_read(txMachine *the) {
  Stream *stream = handle_of_this(&STREAM);
  Span room = span_argument(0, true);
  return_integer(stream && stream->has_ended ? -1 : 0);
  if (!is_usable(stream) || stream->has_ended) return;
  stream->handle.wanted |= POLLIN;
  if (room.length == 0) return;
  ssize_t count = read(stream->handle.fd, room.data, room.length);
  if (count > 0) {
    return_integer(count);
  } else if (count == 0 && stream->is_socket) {
    stream->has_ended = true;
    stream->handle.wanted &= ~POLLIN;
    return_integer(-1);
  } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
    fail_with(stream, errno);
  }
}

static void js_write(txMachine *the) {
  Stream *stream = handle_of_this(&STREAM);
  Span bytes = span_argument(0, false);
  return_integer(0);
  if (!is_usable(stream) || bytes.length == 0) return;
  ssize_t count = write(stream->handle.fd, bytes.data, bytes.length);
  if (count < 0 && errno != EAGAIN && errno != EINTR) {
    fail_with(stream, errno);
    return;
  }
  if (count > 0) return_integer(count);
  if (count < (ssize_t)bytes.length) stream->handle.wanted |= POLLOUT;
}

static void js_close(txMachine *the) {
  Stream *stream = handle_of_this(&STREAM);
  if (is_usable(stream) && stream->is_socket && !stream->has_ended) {
    tcp_close_gently(stream->handle.fd);
    stream->handle.fd = -1;
  }
  handle_close((Handle *)stream);
}

static void js_fail(txMachine *the) {
  Stream *stream = handle_of_this(&STREAM);
  const char *reason = string_argument(0);
  if (stream) stream_fail(stream, "%s", reason);
}

void install_streams(void) {
  on_readable_id = fxID(the, "onReadable");
  on_writable_id = fxID(the, "onWritable");
  on_closed_id = fxID(the, "onClosed");
  handle_define(&STREAM, (Method[]){{"read", js_read},
                                    {"write", js_write},
                                    {"close", js_close},
                                    {"fail", js_fail},
                                    {"connect", js_connect},
                                    {"configure", js_configure},
                                    {"lineErrors", js_line_errors},
                                    {0}});
}
