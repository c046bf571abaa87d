/* What TCP connections and serial ports share. */
#ifndef FERRY_STREAMS_H
#define FERRY_STREAMS_H

#include <linux/serial.h>

#include "loop.h"

typedef struct {
  Handle handle;
  bool is_socket;
  bool is_open;     /* False until onWritable has said so. */
  bool has_ended;   /* The peer has finished sending. */
  char failure[160]; /* Not empty while onClosed waits to be called. */
  struct serial_icounter_struct errors_at_open;
} Stream;

extern const HandleType STREAM;

/* Makes a stream with no descriptor yet, as the result of the running native function. */
Stream *stream_return(txSlot *events, bool is_socket);
/* Releases the descriptor now, and calls onClosed from the loop. */
void stream_fail(Stream *stream, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* tcp.c */
void tcp_close_gently(int fd);
void js_connect(txMachine *the);

/* serial.c */
void js_configure(txMachine *the);
void js_line_errors(txMachine *the);

#endif
